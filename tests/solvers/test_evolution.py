"""Initial, terminal and action problems against closed forms."""

import math

import numpy as np
import pytest
import sympy
from helpers import BURGERS, NORM, OU, SPIRAL, SQUARE, assert_covers, burgers, ou_action, scan, spiral_action
from scipy.special import j0

import hjsolve as hj

POINTS = [-0.83, -0.4, 0.0, 0.31, 0.77]


@pytest.mark.parametrize(
    ("scheme", "order", "error"), [("monotone", 1, 3e-3), ("weno5", 5, 1e-10), ("filtered", 5, 1e-10)]
)
def test_order_and_error(scheme, order, error):
    problem, x = hj.InitialValueProblem(**BURGERS, time=0.05), np.linspace(-1, 1, 97)
    coarse, fine = (np.abs(hj.solve(problem, nodes=n, scheme=scheme)(x) - burgers(x, 0.05)).max() for n in (320, 640))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15) and fine < error


def test_gradient_and_snapshots_keep_the_order():
    solution = hj.solve(hj.InitialValueProblem(**BURGERS, time=0.05), nodes=320, times=[0, 0.02])
    x = np.array(POINTS)
    assert solution.times == (0, 0.02, 0.05)
    np.testing.assert_allclose(solution(x, 0), -np.cos(np.pi * x), atol=1e-11)
    np.testing.assert_allclose(solution(x, 0.02), burgers(x, 0.02), atol=1e-9)
    slope = (burgers(x + 1e-5, 0.02) - burgers(x - 1e-5, 0.02)) / 2e-5
    np.testing.assert_allclose(solution.gradient(x, 0.02)[:, 0], slope, atol=1e-7)
    with pytest.raises(hj.InputError, match="times="):
        solution(x, 0.03)


@pytest.mark.parametrize(("time", "tolerance"), [(0.05, 1e-9), (0.3, 1e-6), (1e-6, 1e-10)])
def test_tolerance_is_met(time, tolerance):
    solution = hj.solve(hj.InitialValueProblem(**BURGERS, time=time), points=POINTS, tolerance=tolerance)
    exact = (
        burgers(POINTS, time)
        if time > 1e-3
        else -np.cos(np.pi * np.array(POINTS)) - time * (1 + np.pi * np.sin(np.pi * np.array(POINTS))) ** 2 / 2
    )
    assert np.all(abs(solution() - exact) <= solution.errors + (1e-10 if time < 1e-3 else 1e-15)) and solution.converged


@pytest.mark.parametrize("scheme", ["monotone", "weno5"])
def test_bars_on_one_grid_hold_and_are_sharp(scheme):
    solution = hj.solve(hj.InitialValueProblem(**BURGERS, time=0.3), points=POINTS, nodes=60, scheme=scheme)
    assert_covers(solution, burgers(POINTS, 0.3), 20 * np.abs(solution() - burgers(POINTS, 0.3)).max())


def test_a_missed_tolerance_is_said():
    problem = hj.InitialValueProblem("p^2/2", data="abs(x)", time=1, bounds=[-2, 2])
    solution = hj.solve(problem, points=[0.5], tolerance=1e-14, memory=1e-4, sharpen=False)
    assert not solution.converged and "not reached" in " ".join(solution.notes)
    assert abs(solution(0.5) - 0.125) <= solution.errors[0]


@pytest.mark.parametrize("scheme", ["monotone", "weno5", "filtered"])
def test_constant_data_stays_constant(scheme):
    assert np.all(
        hj.solve(hj.InitialValueProblem(NORM, data=0.3, time=1, bounds=SQUARE), nodes=17, scheme=scheme).values == 0.3
    )


def test_terminal_problem_with_time_dependence():
    """The drift t carries x to x + 1/2, and the noise adds up to variance 1."""
    problem = hj.TerminalValueProblem("t*p + p^2/2", data="x^2/2", time=1, bounds=[-1, 1])
    solution = hj.solve(problem, points=POINTS, times=[0.5], tolerance=1e-7)
    assert_covers(solution, (np.array(POINTS) + 0.5) ** 2 / 4)
    assert solution(0.0, 0.5) == pytest.approx(0.375**2 / 3, abs=1e-7)


def test_forcing_in_time_is_resolved_when_nothing_moves():
    problem = hj.InitialValueProblem("p^2/2 + cos(40*t)", data=0, time=1, bounds=[0, 1], periodic=True)
    assert_covers(hj.solve(problem, points=[0.3], tolerance=1e-7), [-np.sin(40) / 40])


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_higher_dimensions(dimension):
    total = " + ".join(f"p{k + 1}" for k in range(dimension))
    data = f"-cos(pi*({total.replace('p', 'x')})/{dimension})"
    problem = hj.InitialValueProblem(
        f"(1 + {total})^2/2", data=data, time=0.03, bounds=[(-dimension, dimension)] * dimension, periodic=True
    )
    point = np.linspace(0.1, 0.7, dimension)
    solution = hj.solve(problem, points=[point], tolerance={2: 1e-6, 3: 1e-4, 4: 1e-2}[dimension], budget=600)
    assert_covers(solution, burgers([point.mean()], 0.03))


@pytest.mark.parametrize(
    ("H", "data", "g", "time", "L"),
    [
        ("p^2/2 + 3*p", "cos(x)", np.cos, 0.6, lambda v: (v - 3) ** 2 / 2),
        ("p^2/2", "-5*exp(-(x - 12)^2)", lambda x: -5 * np.exp(-((x - 12) ** 2)), 30, lambda v: v**2 / 2),
    ],
)
def test_the_window_finds_what_comes_from_outside(H, data, g, time, L):
    solution = hj.solve(hj.InitialValueProblem(H, data=data, time=time, bounds=[-1, 1]), points=POINTS, tolerance=1e-4)
    assert_covers(solution, [scan(lambda x, y=y: g(x) + time * L((y - x) / time), -20, 20) for y in POINTS])


def test_an_array_cannot_be_widened_and_the_bars_say_so():
    problem = hj.InitialValueProblem("p^2/2 + 3*p", data=np.cos(np.linspace(-1, 1, 101)), time=0.2, bounds=[-1, 1])
    solution = hj.solve(problem, points=[-0.9, 0.8], nodes=101)
    exact = [scan(lambda x, y=y: np.cos(x) + (y - x - 0.6) ** 2 / 0.4, -5, 5) for y in (-0.9, 0.8)]
    assert np.all(abs(solution() - exact) <= solution.errors) and solution.errors[1] < 1e-4 < solution.errors[0]
    assert "could not be widened" in " ".join(solution.notes)


def test_the_window_stops_where_rates_turn_negative():
    problem = hj.TerminalValueProblem(
        hj.models.birth_death("3*x*(1 - x)", "x"), data="(x - 2/3)^2", time=1, bounds=[0.4, 0.9]
    )
    assert_covers(hj.solve(problem, points=["2/3"], tolerance=1e-6), [0.0])


def test_a_spike_between_the_nodes_is_not_missed():
    problem = hj.InitialValueProblem(
        "p^2/2", data="-exp(-((x - 0.3037)/0.002)^2)", time=0.05, bounds=[-1, 1], periodic=True
    )
    solution = hj.solve(problem, points=[0.4], tolerance=0.05, budget=3)
    exact = scan(lambda x: -np.exp(-(((x - 0.3037) / 0.002) ** 2)) + (0.4 - x) ** 2 / 0.1, 0.29, 0.32)
    assert abs(solution(0.4) - exact) <= solution.errors[0]


@pytest.mark.parametrize("scheme", [None, "weno5"])
def test_nonconvex_riemann_problem(scheme):
    problem = hj.InitialValueProblem("(p^2 - 1)*(p^2 - 4)/4", data="-2*abs(x)", time=1, bounds=[-1, 1])
    exact = [scan(lambda p, y=y: p * y - (p * p - 1) * (p * p - 4) / 4, -2, 2) for y in (0, 0.2, 0.45)]
    solution = hj.solve(problem, points=[0, 0.2, 0.45], tolerance=2e-3, scheme=scheme, budget=5)
    assert np.all(abs(solution() - exact) <= solution.errors) and (solution.converged or scheme)


def test_the_filter_leaves_a_smooth_solution_alone_as_its_slopes_grow():
    problem = hj.InitialValueProblem("p^2/2 - x^2/2", data=0, time=1.5, bounds=[-2, 2])
    assert hj.solve(problem, nodes=160, scheme="filtered")(1.2) == pytest.approx(0.72 * np.tanh(1.5), abs=1e-7)


def test_blow_up_is_reported():
    problem = hj.InitialValueProblem("p^2/2", data="-x^2", time=1, bounds=[-1, 1])
    try:
        assert not hj.solve(problem, points=[0.5], budget=2).converged
    except hj.SolverError as error:
        assert "blew up" in str(error) or "budget" in str(error)


def test_close_snapshots_do_not_hide_the_error_of_the_time_steps():
    problem = hj.InitialValueProblem("(p + 1)^2/2", data="-cos(pi*x)", time=0.05, bounds=[-1, 1], periodic=True)
    solution = hj.solve(problem, points=POINTS, times=np.linspace(0, 0.05, 9), tolerance=1e-6, scheme="weno5")
    assert_covers(solution, burgers(POINTS, 0.05))


def branching(x, p):
    return (p + 1) ** 2 / 2 if p > -1 else math.pow(p + 1, 2) / 2


@pytest.mark.parametrize(
    ("H", "slow"),
    [
        ((sympy.Symbol("p", real=True) + 1) ** 2 / 2, False),
        (lambda x, p: np.square(p[0] + 1) / 2, False),
        (branching, False),
        (lambda x, p: np.polyval([0.5, 1, 0.5], np.asarray(p, float)) + 0 * j0(np.asarray(x, float)), True),
    ],
)
def test_every_form_of_hamiltonian(H, slow):
    problem = hj.InitialValueProblem(H, data=lambda x: -np.cos(np.pi * x), time=0.05, bounds=[-1, 1], periodic=True)
    solution = hj.solve(problem, points=POINTS, tolerance=1e-6)
    assert_covers(solution, burgers(POINTS, 0.05))
    assert any("slower" in note for note in solution.notes) == slow


def test_an_error_in_a_slow_function_is_raised():
    def H(x, p):
        if np.max(np.asarray(p, float)) > 2.9 and np.size(p) == 40:
            raise KeyboardInterrupt
        return np.asarray(p, float) ** 2

    with pytest.raises(KeyboardInterrupt):
        hj.solve(hj.InitialValueProblem(H, data="sin(pi*x)", time=0.1, bounds=[-1, 1], periodic=True), nodes=40)


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (hj.models.diffusion(["-x1", "x1*x2"], [[1, 0], ["x1", 2]]), "-x1*p1 + x1*x2*p2 + ((p1 + x1*p2)^2 + 4*p2^2)/2"),
        (hj.models.birth_death("k*x", 2), "3*x*(exp(p) - 1) + 2*(exp(-p) - 1)"),
        (hj.models.pure_birth([1, lambda x: x[0]]), "exp(p1) - 1 + x1*(exp(p2) - 1)"),
        (hj.models.jump_process([[1, -1], [0, 2]], ["x2", 1]), "x2*(exp(p1 - p2) - 1) + exp(2*p2) - 1"),
        (hj.models.eikonal("2 + x2"), "(2 + x2)*" + NORM),
        (hj.models.mechanical("cos(x)", mass=2), "p^2/4 + cos(x)"),
    ],
)
def test_ready_models(model, text):
    x, p = np.random.default_rng(0).random((2, model.dimension, 5))
    made, typed = (
        hj.CriticalValueProblem(H, bounds=[(0, 1)] * model.dimension, parameters={"k": 3}).hamiltonian
        for H in (model, text)
    )
    np.testing.assert_allclose(made.at(x, p), typed.at(x, p))
    np.testing.assert_allclose(made.velocity(x, p), typed.velocity(x, p))


def test_every_kind_of_array_gives_the_same_answer_and_is_left_unchanged():
    base = np.random.default_rng(0).integers(0, 4, (12, 10))
    locked = base.astype(float)
    locked.flags.writeable = False
    found = []
    for data in (
        base,
        base.astype(np.float32),
        np.asfortranarray(base, float),
        locked,
        base.tolist(),
        tuple(map(tuple, base)),
    ):
        problem = hj.InitialValueProblem(
            NORM, data=data, time=np.float32(0.25), bounds=np.array([[0, 6], [0, 5]]), periodic=np.True_
        )
        found.append(hj.solve(problem, nodes=(np.int64(12), 10)).values)
        assert np.array_equal(data, base)
    assert all(np.array_equal(values, found[0]) for values in found)


def test_evaluation_at_every_node_and_not_outside():
    problem = hj.InitialValueProblem(
        "(p1^2 + p2^2)/2", data="x1*sin(x2)", time=0.1, bounds=[(0.1, 0.7), (0, "2*pi")], periodic=[False, True]
    )
    solution = hj.solve(problem, nodes=(9, 12))
    nodes = np.stack(
        np.meshgrid(np.linspace(0.1, 0.7, 9), np.linspace(0, 2 * np.pi, 12, endpoint=False), indexing="ij"), axis=-1
    )
    np.testing.assert_allclose(solution(nodes), solution.values, atol=1e-14)
    assert solution([0.7, 1 + 2 * np.pi]) == pytest.approx(solution([0.7, 1]))
    with pytest.raises(hj.InputError, match="outside the box"):
        solution([0.71, 1])


@pytest.mark.parametrize(("source", "time"), [(1.0, 0.5), (0.3137, 4), (-1, 0.01)])
def test_action_on_a_line(source, time):
    points = [-1, 0.0, 0.5, 1.5] if time > 0.1 else [-1, -0.9]
    solution = hj.solve(hj.ActionProblem(OU, source=source, time=time, bounds=[-1, 3]), points=points, tolerance=1e-5)
    assert_covers(solution, ou_action(source, points, time))
    if time == 0.5:
        np.testing.assert_allclose(solution.values, ou_action(source, solution.axes[0], time), atol=1e-3)


def test_action_is_infinite_out_of_reach():
    poisson = hj.ActionProblem("exp(p) - 1", source=0, time=1, bounds=[-1, 4])
    assert_covers(
        hj.solve(poisson, points=[-0.5, 0.5, 3], tolerance=1e-4), [np.inf, 0.5 * np.log(0.5) + 0.5, 3 * np.log(3) - 2]
    )
    light = hj.ActionProblem(NORM, source=[0, 0], time=0.5, bounds=SQUARE)
    assert_covers(hj.solve(light, points=[[0.1, 0.2], [0.7, 0.1]], tolerance=1e-2), [0, np.inf])


def test_action_on_a_circle_takes_the_short_way():
    problem = hj.ActionProblem("p^2/2", source=0.95, time=0.5, bounds=[0, 1], periodic=True)
    assert_covers(hj.solve(problem, points=[0.1, 0.7], tolerance=1e-6), [0.15**2, 0.25**2])


def test_action_in_the_plane():
    points = [[0, 0], [0.6, 0.5]]
    solution = hj.solve(
        hj.ActionProblem(SPIRAL, source=[0.5, 0], time=0.7, bounds=SQUARE), points=points, tolerance=1e-3
    )
    assert_covers(solution, [spiral_action([0.5, 0], y, 0.7) for y in points])


def test_action_finds_a_cheaper_place_to_wait_outside_the_box():
    narrow, wide = (
        hj.ActionProblem("p^2/2 + cos(x) - 1", source="pi", time=8, bounds=ends) for ends in ([2.5, 4], [-2, 8])
    )
    ours, theirs = (hj.solve(problem, points=[3.0], tolerance=1e-3) for problem in (narrow, wide))
    assert abs(ours(3.0) - theirs(3.0)) <= ours.errors[0] + theirs.errors[0] < 2e-3


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"data": "x"}, {}, "not periodic"),
        ({"hamiltonian": "p^2 + x"}, {}, "not periodic"),
        ({"data": "log(x)"}, {}, "data has no finite value"),
        ({"time": -1}, {}, "positive"),
        ({}, {"nodes": 10**12}, "memory"),
        ({}, {"nodes": 2}, "at least 5"),
        ({}, {"scheme": "marching"}, "stationary"),
        ({}, {"cfl": 9}, "unstable"),
        ({}, {"times": [2]}, "between 0"),
        ({}, {"tolerance": 0}, "positive"),
    ],
)
def test_bad_input_is_refused(changes, options, words):
    with pytest.raises(hj.InputError, match=words):
        hj.solve(hj.InitialValueProblem(**{**BURGERS, "time": 1, **changes}), **options)


def test_data_that_steepens_without_end_outside_the_box():
    problem = hj.InitialValueProblem("(p1 + p2)^2/2 + p2^2", data="cos(x1*x2)", time=0.2, bounds=SQUARE)
    solution = hj.solve(problem, points=[[0.3, -0.1]], tolerance=1e-3)
    assert_covers(solution, hj.hopf_lax(problem, [[0.3, -0.1]]).values)


def test_action_from_where_rates_vanish():
    """Arrivals at rate 1 that each leave at rate 1: the count from 0 is Poisson, with mean 1 - exp(-t)."""
    solution = hj.solve(
        hj.ActionProblem(hj.models.birth_death(1, "x"), source=0, time=1, bounds=[0, 2]), points=[1.5], tolerance=1e-3
    )
    mean = 1 - np.exp(-1)
    assert_covers(solution, [1.5 * np.log(1.5 / mean) - 1.5 + mean])


def test_pure_death():
    y = np.array([0.1, 0.5, 0.9])
    solution = hj.solve(
        hj.ActionProblem("x*(exp(-p) - 1)", source=1, time=1, bounds=[0, 1.5]), points=[*y, 1.2], tolerance=1e-4
    )
    assert_covers(solution, [*(y * np.log(y * np.e) + (1 - y) * np.log((1 - y) / (1 - 1 / np.e))), np.inf])


@pytest.mark.parametrize(
    ("H", "shift"),
    [("where(t < 0.3, 1, -2)*p", -1.1), ("(1 + exp(-((t - 0.3037)/4e-4)^2))*p", 1 + 4e-4 * np.sqrt(np.pi))],
)
def test_switches_and_pulses_in_time(H, shift):
    solution = hj.solve(
        hj.InitialValueProblem(H, data="sin(x)", time=1, bounds=[-1, 1]), points=[0, 0.5], tolerance=1e-4
    )
    assert_covers(solution, np.sin(np.array([0, 0.5]) - shift))


@pytest.mark.parametrize("data", ["sqrt(abs(x - 0.013))", "where(x < 0.013, 0, 1)"])
def test_a_cusp_or_a_jump_beside_a_node_that_all_grids_share(data):
    solution = hj.solve(hj.InitialValueProblem("p^2/2", data=data, time=1, bounds=[-2, 2]), points=[1], tolerance=0.1)
    assert_covers(solution, [0.987**2 / 2])


@pytest.mark.parametrize("a", np.random.default_rng(0).uniform(-0.3, 0.3, 8))
def test_kinks_between_the_nodes(a):
    corner = hj.InitialValueProblem("p^2/2", data="abs(x - a)", time=1, bounds=[-2, 2], parameters={"a": a})
    assert_covers(hj.solve(corner, points=[0.5], tolerance=3e-3), [(0.5 - a) ** 2 / 2])
    ridge = corner.replace(hamiltonian="-p^2/2", data="-abs(x - a)")
    assert_covers(hj.solve(ridge, points=[0.5], tolerance=1e-2), [-((0.5 - a) ** 2) / 2])
    valley = corner.replace(hamiltonian="p^2/2 - abs(x - a)", data=0)
    assert_covers(hj.solve(valley, points=[a + 0.125], tolerance=1e-2), [1 / 24])


def test_data_that_falls_too_fast_far_away_has_no_finite_bar():
    solution = hj.solve(
        hj.InitialValueProblem("p^2/2", data="-x^4/100", time=1, bounds=[-1, 1]), points=[0.5], nodes=33
    )
    assert np.isinf(solution.errors[0]) and "-inf" in " ".join(solution.notes)


def test_a_source_where_the_noise_vanishes_is_counted_in_the_bar():
    solution = hj.solve(hj.ActionProblem("x*p^2/2", source=0, time=1, bounds=[0, 2]), points=[1], nodes=129)
    assert abs(solution(1) - 2) <= min(solution.errors[0], 0.05)


def test_the_error_falls_regularly_when_the_slopes_start_at_rest():
    problem = hj.InitialValueProblem("p^2/2 - x^2/2", data=0, time=1.5, bounds=[-2, 2])
    errors = np.array([abs(hj.solve(problem, nodes=n + 1)(2) - 2 * np.tanh(1.5)) for n in (64, 128, 256, 512)])
    assert np.all(errors[:-1] > 10 * errors[1:])


@pytest.mark.parametrize(("H", "size"), [("abs(p)", 1e-70), ("max(p, -2p)", 1e-200), ("p", 1e110)])
def test_the_turning_point_of_a_flux_holds_for_slopes_of_any_size(H, size):
    def values(size):
        data = {"data": "a*abs(sin(x))", "parameters": {"a": size}}
        return hj.solve(hj.InitialValueProblem(H, time=0.5, bounds=(0, "2pi"), periodic=True, **data), nodes=65).values

    assert values(size) / size == pytest.approx(values(1.0), abs=1e-9)
