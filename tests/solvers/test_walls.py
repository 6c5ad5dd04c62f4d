"""Limits and bars at oblique walls, corners, thin features and poles, against closed forms."""

import numpy as np
import pytest
from helpers import NORM, SQUARE, assert_covers, scan

import hjsolve as hj

DISC, KINETIC = "x1^2 + x2^2 - 1", "(p1^2 + p2^2)/2"


def eikonal(speed="1", **more):
    return hj.StationaryProblem(f"({speed})*{NORM}", level=1, bounds=SQUARE, **more)


def length(*points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


@pytest.mark.parametrize("wall", [{"domain": "x2 - x1"}, {"speed": "where(x2 > x1 + 0.003, 0, 1)"}])
def test_no_wave_outruns_the_front_along_an_oblique_wall(wall):
    """With no filter on the second-order update, this is short by 5e-3 or more on every fine grid."""
    solution = hj.solve(eikonal(source=[-0.8, -0.81], **wall), nodes=513)
    assert -1e-3 < solution([0.8, 0.79]) - 1.6 * 2**0.5 < 3e-3


def test_round_two_corners():
    problem = eikonal(source=[-0.6, -0.3], domain="0.5 - abs(x1) - abs(x2)")
    exact = length((-0.6, -0.3), (-0.5, 0), (0, 0.5), (0.3, 0.6))
    solution = hj.solve(problem, points=[[0.3, 0.6]], tolerance=2e-2, sharpen=False)
    assert_covers(solution, [exact])
    assert solution.error_terms["walls"] > 0
    # Differences alone miss by more than a cell at each corner.
    assert hj.solve(problem, nodes=129)([0.3, 0.6]) == pytest.approx(exact, abs=2 / 128)


def test_from_a_reentrant_corner():
    problem = eikonal(domain="max(max(abs(x1), abs(x2)) - 1, min(x1, x2) - 0.1)", data=0)
    assert_covers(hj.solve(problem, points=[[-0.2, -0.15]], tolerance=3e-3), [np.hypot(0.3, 0.25)])


def test_a_target_smaller_than_a_cell():
    problem = eikonal(domain="max(0.3 - hypot(x1 + 0.5, x2 + 0.4), 1e-5 - hypot(x1 - 0.45, x2 - 0.3))", data=0)
    assert_covers(hj.solve(problem, points=[[0.7, 0.7]], tolerance=2e-2), [np.hypot(0.25, 0.4) - 1e-5])


def test_a_slit_in_a_thin_wall_is_in_the_bar():
    problem = eikonal(source=[-0.5, 0], domain="min(1e-6 - abs(x1 - 0.013), abs(x2 - 0.017) - 1e-5, 0.9 - x2)")
    solution = hj.solve(problem, points=[[0.5, 0]], tolerance=2)
    assert_covers(solution, [length((-0.5, 0), (0.013, 0.017), (0.5, 0))])


def test_boundary_data_that_jumps():
    problem = eikonal(domain=DISC, data="where(x2 > 0.2, 0, 1)")
    assert_covers(hj.solve(problem, points=[[0.5, -0.2]], tolerance=3e-2), [length((0.96**0.5, 0.2), (0.5, -0.2))])


@pytest.mark.parametrize("speed", ["abs(x1 - 0.37)", "(x1 + x2/3 - 0.37)^2"])
def test_a_speed_that_vanishes_between_nodes_blocks_if_the_time_diverges(speed):
    assert_covers(hj.solve(eikonal(speed, source=[-0.5, 0]), points=[[0.9, 0]], tolerance=1e-2), [np.inf])


def test_a_speed_that_vanishes_on_nodes_does_not_block_if_the_time_converges():
    solution = hj.solve(eikonal("sqrt(abs(x1 - 0.5))", source=[0, 0]), nodes=65)
    assert solution([1, 0]) == pytest.approx(4 * 0.5**0.5, rel=0.05)  # the order is 1/2


@pytest.mark.parametrize(
    ("H", "exact"),
    [
        (KINETIC + " + 1 - t", 0.125 - 0.5),  # waiting pays until the end
        (KINETIC + " - 1 - 3*t", scan(lambda s: 0.125 / s + s + 1.5 * s * s, 0.01, 1)),
    ],
)
def test_exit_with_a_running_cost_that_depends_on_time(H, exact):
    problem = hj.ExitProblem(H, domain=DISC, data=0, time=1, bounds=SQUARE)
    assert hj.solve(problem, points=[[0.4, 0.3]], nodes=49)([0.4, 0.3]) == pytest.approx(exact, abs=4e-3)


@pytest.mark.parametrize("kind", [hj.ExitProblem, hj.InitialValueProblem])
def test_the_best_start_is_at_a_kink_of_the_data(kind):
    problem = kind(KINETIC, domain=DISC, data="abs(x2 - 0.1)", time=1, bounds=SQUARE)
    exact = length((0.99**0.5, 0.1), (0.3, 0.2)) ** 2 / 2
    assert hj.solve(problem, points=[[0.3, 0.2]], nodes=49)([0.3, 0.2]) == pytest.approx(exact, abs=4e-3)


def test_the_least_time_to_leave_an_interval():
    problem = hj.ExitProblem("abs(p) - 1", domain="x^2 - 1", data=0, time=2, bounds=[-1, 1])
    assert_covers(hj.solve(problem, points=[0.5, -0.1], tolerance=1e-4), [0.5, 0.9])


def test_a_path_goes_round_the_wall_of_a_mask():
    mask = np.ones((41, 41), bool)
    mask[20, :31] = False
    problem = eikonal(source=[-0.5, 0], domain=mask)
    points = hj.solve(problem, nodes=41).path([0.5, 0]).points
    between = points[:-1] + np.linspace(0, 1, 20)[:, None, None] * np.diff(points, axis=0)
    assert problem.domain.holds(between.reshape(-1, 2).T).all()
    assert length(*points) == pytest.approx(2 * np.hypot(0.5, 0.525), rel=0.12)


def test_sweeping_is_accurate_on_the_wall_of_a_disc_that_holds_the_source():
    """Against a current, in which paths are straight."""
    H, angles = "(p1^2 + p2^2)/2 + 0.8*p1 - 0.5*p2", np.linspace(0.1, 6, 12)
    problem = hj.StationaryProblem(H, level=0.2, source=[0.3, -0.4], domain="x1^2 + x2^2 - 1", bounds=[[-1.1, 1.1]] * 2)
    way = np.column_stack([np.cos(angles), np.sin(angles)]) - [0.3, -0.4]
    exact = np.sqrt(0.4 + 0.89) * np.linalg.norm(way, axis=1) - way @ [0.8, -0.5]
    assert abs(hj.solve(problem, nodes=33)(way + [0.3, -0.4]) - exact).max() < 5e-3
