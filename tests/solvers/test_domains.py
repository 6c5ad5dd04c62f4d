"""Time-dependent problems on a domain, and optimal paths through time."""

import numpy as np
import pytest
from helpers import NORM, OU, SPIRAL, assert_covers, ou_action, scan

import hjsolve as hj

INTERVAL = {"domain": "abs(x) - 1", "bounds": [-1.3, 1.2]}


def ou_exit(r, time):
    return ou_action(r, 1, min(time, -np.log(r)) if r else time)


def test_exit_and_terminal_costs_on_an_interval():
    points = [0, 0.3, -0.9]
    leave = hj.solve(hj.ExitProblem(OU, data=0, time=1, **INTERVAL), points=points, tolerance=1e-5)
    assert_covers(leave, [ou_exit(abs(x), 1) for x in points])
    arrive = hj.solve(hj.TerminalValueProblem(OU, data=0, time=1, **INTERVAL), points=points, tolerance=1e-5)
    assert_covers(arrive, ou_action(np.abs(points), 1, 1))


def test_paths_stay_in_the_closure():
    """The drift would carry a free path out and back; a confined one must go slowly, at the cost (v - 2)^2/2."""
    problem = hj.TerminalValueProblem("2*p + p^2/2 + 0*x", data=0, time=2, **INTERVAL)
    assert_covers(hj.solve(problem, points=[0.5], tolerance=1e-4), [(0.25 - 2) ** 2])
    waiting = hj.InitialValueProblem("p^2/2 + x", data="10*(1 - x)", time=3, **INTERVAL)
    # It waits at the wall, where -L = 1, then falls to 0 in the time sqrt(2).
    assert_covers(hj.solve(waiting, points=[0], tolerance=1e-3), [-3 + 2 * np.sqrt(2) / 3])


def test_separate_intervals():
    problem = hj.ExitProblem("p^2/2", domain="(x^2 - 1)*(x^2 - 4)", data="x", time=0.5, bounds=[-3, 3])
    assert_covers(hj.solve(problem, points=[-1.5, 1.5], tolerance=1e-4), [-1.75, 1.25])
    with pytest.raises(hj.InputError, match="outside the domain"):
        hj.solve(problem, points=[0])


def test_exit_from_a_disc():
    problem = hj.ExitProblem(SPIRAL, domain="exp(x1^2 + x2^2) - e", data=0, time=0.5, bounds=[(-1.1, 1.1)] * 2)
    assert_covers(
        hj.solve(problem, points=[[0.1, 0], [0.6, 0.6]], tolerance=5e-3),
        [ou_exit(0.1, 0.5), ou_exit(0.6 * 2**0.5, 0.5)],
    )


@pytest.mark.parametrize("kind", [hj.InitialValueProblem, hj.ExitProblem])
def test_data_that_varies_round_an_ellipse(kind):
    problem = kind(
        "(p1^2 + p2^2)/2", domain="x1^2/2 + x2^2 - 1", data="x1/2", time=0.4, bounds=[(-1.5, 1.5), (-1.1, 1.1)]
    )
    points = [[0.3, 0.4], [-0.8, -0.1]]

    def cost(angle, y):
        z = np.array([2**0.5 * np.cos(angle), np.sin(angle)])
        return z[0] / 2 + ((z[0] - y[0]) ** 2 + (z[1] - y[1]) ** 2) / 0.8

    assert_covers(
        hj.solve(problem, points=points, tolerance=1e-2), [scan(lambda a, y=y: cost(a, y), -3, 4) for y in points]
    )


def test_exit_from_a_square_that_fills_the_box():
    problem = hj.ExitProblem(
        "(p1^2 + p2^2)/2", domain="max(abs(x1), abs(x2)) - 1", data=0, time=0.5, bounds=[(-1, 1)] * 2
    )
    assert_covers(hj.solve(problem, points=[[0.4, 0.1]], tolerance=2e-3), [0.36])


def test_exit_at_bounded_speed_is_infinite_far_in():
    problem = hj.ExitProblem(NORM + " - 1", domain="x1^2 + x2^2 - 1", data=0, time=0.5, bounds=[(-1.1, 1.1)] * 2)
    solution = hj.solve(problem, points=[[0.8, 0], [0.1, 0]], nodes=81)
    assert abs(solution([0.8, 0]) - 0.2) <= solution.errors[0] < 0.02
    assert np.isinf(solution([0.1, 0])) or np.isinf(solution.errors[1])


def test_exit_from_a_ball():
    problem = hj.ExitProblem(
        "(p1^2 + p2^2 + p3^2)/2", domain="x1^2 + x2^2 + x3^2 - 1", data=0, time=0.5, bounds=[(-1.1, 1.1)] * 3
    )
    assert_covers(hj.solve(problem, points=[[0.3, 0.4, 0]], tolerance=5e-2), [0.25])


def test_action_round_an_obstacle():
    problem = hj.ActionProblem(
        "(p1^2 + p2^2)/2", source=[-2, 0], time=4, domain="1 - x1^2 - x2^2", bounds=[(-2.5, 2.5)] * 2
    )
    solution = hj.solve(problem, points=[[1.5, 1], [0, 0]], nodes=97)
    length = 3**0.5 + 1.5 + np.pi - np.arctan2(1, 1.5) - np.pi / 3 - np.arccos(3.25**-0.5)
    assert_covers(solution, [length**2 / 8, np.inf], 0.3)


def test_path_of_an_action():
    solution = hj.solve(hj.ActionProblem(OU, source=1, time=2, bounds=[-1, 3]), nodes=129)
    path = solution.path(2)
    exact = (np.sinh(2 - path.times) + 2 * np.sinh(path.times)) / np.sinh(2)
    np.testing.assert_allclose(path.points[:, 0], exact, atol=2e-3)
    assert path.cost == pytest.approx(ou_action(1, 2, 2), rel=2e-3) and path.time == 2


def test_path_of_an_exit_ends_when_it_leaves():
    path = hj.solve(hj.ExitProblem(OU, data=0, time=2, **INTERVAL), nodes=257).path(0.5)
    assert path.points[0, 0] == 0.5 and path.points[-1, 0] == pytest.approx(1)
    assert path.time == pytest.approx(np.log(2), abs=0.02) and path.cost == pytest.approx(0.75, abs=5e-3)


def test_path_from_a_kink_takes_one_of_the_two_routes():
    path = hj.solve(hj.InitialValueProblem("p^2/2", data="-abs(x)", time=1, bounds=[-2, 2]), nodes=129).path(0)
    assert abs(path.points[0, 0]) == pytest.approx(1, abs=0.03) and path.cost == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize(
    ("domain", "exact"), [("x1^2 + x2^2 - 1", [-4.5, -4.1754]), ("max(abs(x1), abs(x2)) - 1", [-4.5, -4.5])]
)
def test_exit_data_so_steep_that_paths_slide_along_the_boundary(domain, exact):
    problem = hj.ExitProblem("(p1^2 + p2^2)/2", data="5*x1", domain=domain, time=1, bounds=[(-1, 1)] * 2)
    solution = hj.solve(problem, points=[[0, 0], [0, 0.9]], nodes=65)
    assert np.all(abs(solution() - exact) <= np.minimum(solution.errors, 0.15))
