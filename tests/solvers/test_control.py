"""Control problems: the derived H against brute force, and values, feedback and trajectories against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import hjsolve as hj

PLANE = {"bounds": [(-1, 1)] * 2, "time": 1}
X, P = np.array([[0.3], [-0.6]]), np.random.default_rng(0).normal(size=(2, 12)) * 2
RANGES = {
    "affine": (["x2 + a*x1", "2*a"], "a", (-1, 2), lambda a: (X[1] + a * X[0], 2 * a, a)),
    "square": (["a", "x1"], "(2 + x1)*a^2", (-0.2, 0.4), lambda a: (a, X[0], (2 + X[0]) * a**2)),
    "quartic": (["a", "0"], "a^4/4", (-1, 3), lambda a: (a, 0, a**4 / 4)),
    "fuel": (["a", "0"], "abs(a)", (-1, 2), lambda a: (a, 0, abs(a))),
    "utility": (["-a", "0"], "-log(a)", (0.1, 3), lambda a: (-a, 0, -np.log(a))),
    "root": (["-a", "0"], "-2*sqrt(a)", (0, 3), lambda a: (-a, 0, -2 * np.sqrt(a))),
    "tracking": (["a", "0"], "(a - x1)^2", (-1, 2), lambda a: (a, 0, (a - X[0]) ** 2)),
    "drag": (["a - a^2/2", "(a + x2)^2"], "a/4", (-1, 2), lambda a: (a - a**2 / 2, (a + X[1]) ** 2, a / 4)),
    "steering": (["x2*tan(a)", "0"], "0", (-0.5, 1.2), lambda a: (X[1] * np.tan(a), 0, 0)),
    "circle": (["2*cos(a)", "sin(a)"], "1", (0, 2 * np.pi), lambda a: (2 * np.cos(a), np.sin(a), 1)),
    "arc": (["cos(a)", "sin(a)"], "0", (-1, 2.5), lambda a: (np.cos(a), np.sin(a), 0)),
}


@pytest.mark.parametrize("name", RANGES)
def test_the_hamiltonian_and_its_maximiser_against_brute_force(name):
    dynamics, cost, ends, twin = RANGES[name]
    problem = hj.ControlProblem(dynamics, controls={"a": ends}, cost=cost, **PLANE)

    def gain(a):
        first, second, running = twin(a)
        return P[0] * first + P[1] * second - running

    best = gain(np.linspace(*ends, 30_001)[:, None]).max(axis=0)
    assert problem.notes == () and problem.hamiltonian.at(X, P) == pytest.approx(best, abs=1e-6)
    assert gain(problem._best(X, -P, 0.0)["a"]) == pytest.approx(best, abs=1e-6)


def test_balls_finite_sets_and_a_speed_with_an_angle():
    def H(dynamics, controls, cost="0"):
        return hj.ControlProblem(dynamics, controls=controls, cost=cost, **PLANE).hamiltonian.at(X, P)

    length, shortened = np.hypot(*P), np.minimum(np.hypot(*P), 2)
    assert H(["a", "b"], {"a, b": {"radius": 2, "centre": [1, 0]}}) == pytest.approx(P[0] + 2 * length)
    assert H(["a", "b"], {"a, b": {"radius": 2}}, "(a^2 + b^2)/2") == pytest.approx(
        shortened * (length - shortened / 2)
    )
    assert H(["a", "b"], {"a, b": {"values": [[1, 0], [0, 1]]}}) == pytest.approx(P.max(axis=0))
    assert H(["v*cos(a)", "v*sin(a)"], {"v": (0, 3), "a": (0, "2*pi")}, "v") == pytest.approx(
        3 * np.maximum(length - 1, 0)
    )


def test_squares_of_sums_and_the_cost_of_a_speed_have_closed_forms():
    def H(dynamics, controls, cost):
        problem = hj.ControlProblem(dynamics, controls=controls, cost=cost, **PLANE)
        assert problem.notes == ()
        return problem.hamiltonian.at(X, P)

    free, R = {"a": ("-inf", "inf"), "b": ("-inf", "inf")}, np.array([[1, 1], [1, 3]])
    assert H(["a", "b"], free, "(a + b)^2 + 2*b^2") == pytest.approx(np.sum(P * np.linalg.solve(R, P), axis=0) / 4)
    length, shortened = np.hypot(*P), np.minimum(np.hypot(*P), 2)
    energy = shortened * (length - shortened / 2)
    ball = {"a, b": {"radius": 2, "centre": [1, 0]}}
    assert H(["a", "b"], ball, "((a - 1)^2 + b^2)/2") == pytest.approx(P[0] + energy)
    assert H(["v*cos(a)", "v*sin(a)"], {"v": (0, 2), "a": (0, "2*pi")}, "v^2/2") == pytest.approx(energy)


@pytest.mark.parametrize(("rate", "phase", "price"), [(6.466, 4.7226, 0), (5.904, 5.5038, 0), (5.904, 5.5038, 1 / 3)])
def test_the_bar_holds_where_the_best_control_switches_in_time(rate, phase, price):
    """With linear data, every node meets the kink of H at the same time, so neighbours cannot show its error."""
    parameters = {"w": rate, "f": phase, "c": price}
    problem = hj.ControlProblem(
        ["a*cos(w*t + f)"], controls={"a": (0, 1)}, cost="c*a", data="x", time=2, bounds=[-1, 1], parameters=parameters
    )
    t = np.linspace(0, 2, 400_001)
    exact = 2 * np.mean(np.minimum(0, np.cos(rate * (t[1:] + t[:-1]) / 2 + phase) + price))
    solution = hj.solve(problem, points=[0.0])
    assert abs(solution()[0] - exact) <= solution.errors[0] <= 1e-4


@pytest.mark.parametrize("rate", [0.6, 0.8, 1.109, 1.2545])
def test_the_bar_holds_where_all_nodes_switch_in_one_step(rate):
    """Reinvest everything until 1/rate before the end, then consume everything. The value is linear in x."""
    problem = hj.ControlProblem(
        ["r*a*x"], controls={"a": (0, 1)}, cost="(a - 1)*x", time=2, bounds=[0.5, 1.5], parameters={"r": rate}
    )
    solution = hj.solve(problem, points=[1.0], tolerance=1e-3)
    assert abs(solution()[0] + np.exp(2 * rate - 1) / rate) <= solution.errors[0] <= 1e-3


def test_a_sampled_control_has_its_error_in_the_bar():
    problem = hj.ControlProblem(["a*exp(-a)"], controls={"a": (0, 2.9)}, data="-x", time=1, bounds=[-1, 1])
    solution = hj.solve(problem, points=[0.2], nodes=33)
    assert 1e-6 < abs(solution()[0] + 0.2 + 1 / np.e) <= solution.error_terms["controls"][0] < 5e-3


def test_the_hamiltonian_holds_beyond_the_box_where_a_weight_changes_sign():
    problem = hj.ControlProblem(["a"], controls={"a": (-1, 1)}, cost="(1.25 - x)*a^2", time=1, bounds=[-1, 1])
    x, a = np.linspace(0, 2.75, 12), np.linspace(-1, 1, 20_001)[:, None]
    best = np.max(P[0] * a - (1.25 - x) * a**2, axis=0)
    assert problem.hamiltonian.at(x[None], P[:1]) == pytest.approx(best, abs=1e-6)


def test_the_bound_between_samples_holds_where_paths_go_beyond_the_box():
    problem = hj.ControlProblem(["4"], controls={"a": (0, 1)}, cost="max(x - 1, 0)*sin(7*a)", time=1, bounds=[-1, 1])
    sampled, raised = (
        H.at(np.array([[4.5]]), np.zeros((1, 1))) for H in (problem.equation.H, *problem.equation.rivals)
    )
    assert sampled < 3.5 <= raised < 4.5


def test_a_trajectory_keeps_its_feedback_beyond_the_window():
    problem = hj.ControlProblem(["a"], controls={"a": (-1, 1)}, data="-x", time=3, bounds=[-1, 1])
    assert hj.solve(problem, nodes=17).path(0.5).cost == pytest.approx(-3.5)


def test_the_feedback_with_no_horizon(tmp_path):
    problem = hj.ControlProblem(["u"], controls={"u": ("-inf", "inf")}, cost="x^2 + u^2", discount=1, bounds=[-1, 1])
    solution = hj.solve(problem, nodes=33)
    solution.save(tmp_path / "discounted.npz")
    for each in (solution, hj.load(tmp_path / "discounted.npz")):
        assert each.control(0.5)["u"] == pytest.approx((1 - np.sqrt(5)) / 4, abs=1e-3)


def test_a_game_whose_order_matters_gives_the_upper_value_and_says_so():
    pennies = {"values": [-1, 1]}
    problem = hj.ControlProblem(
        ["a*b"], controls={"a": pennies}, disturbances={"b": pennies}, data="x", time=1, bounds=[0, 1]
    )
    solution = hj.solve(problem, points=[0.5], nodes=17)
    assert solution() == pytest.approx(1.5) and any("upper value" in note for note in solution.notes)


def test_the_regulator_with_its_feedback_through_a_file_and_a_pickle(tmp_path):
    problem = pickle.loads(pickle.dumps(hj.catalogue.get("regulator").problem))
    solution = hj.solve(problem, points=[1.0], tolerance=1e-6)
    assert solution.control([0.4, -1], 0.7)["a"] == pytest.approx(-np.tanh(0.8) * np.array([0.4, -1]), abs=1e-3)
    path = solution.path(1.0)
    assert path.points[:, 0] == pytest.approx(np.cosh(1.5 - path.times) / np.cosh(1.5), abs=1e-3)
    assert path.controls["a"][0] == pytest.approx(-np.tanh(1.5), abs=1e-4)
    assert path.cost == pytest.approx(np.tanh(1.5) / 2, abs=1e-4)
    solution.save(tmp_path / "regulator.npz")
    assert hj.load(tmp_path / "regulator.npz").control(1.0)["a"] == pytest.approx(-np.tanh(1.5), abs=1e-4)


def test_a_trajectory_leaves_the_disc_in_the_least_time():
    entry = hj.catalogue.get("zermelo")
    path = hj.solve(entry.problem, nodes=33).path([0.0, 0.3])
    assert np.hypot(*path.points[-1]) == pytest.approx(1)
    assert path.time == pytest.approx(path.cost) == pytest.approx(entry.exact([0.0, 0.3]), abs=1e-3)


def test_a_discount_on_a_finite_horizon():
    problem = hj.ControlProblem(["a"], controls={"a": (-1, 1)}, data="x", cost=1, discount=2, time=1, bounds=[0, 1])
    solution = hj.solve(problem, points=[0.5], tolerance=1e-6)
    assert abs(solution()[0] - (0.5 - np.exp(-2))) <= solution.errors[0]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"dynamics": ["b"]}, "'b'"),
        ({"controls": {"a": (1, -1)}}, "range of the control a is empty"),
        ({"controls": {"a": (0, np.inf)}}, "of a can be found.*unbounded below"),
        ({"controls": {"a": ("-inf", "inf")}, "cost": "-a^2"}, "of a can be found.*unbounded below"),
        ({"controls": {"a": ("-inf", "inf")}, "cost": "(1.2 - x)*a^2"}, "unbounded below"),
        ({"dynamics": lambda x, b: b}, "takes 'b', which is not declared"),
        ({"dynamics": lambda a: [a, a]}, "one formula for each of the 1 axes"),
        ({"dynamics": lambda a: np.interp(a, [0, 1], [0, 2])}, "cannot be read as a formula"),
        ({"cost": lambda x: x[3]}, "cost failed with IndexError"),
        ({"dynamics": ["tan(2*a)"]}, "must be smooth in a"),
        ({"domain": "x < 0.5"}, "no inequality"),
        ({"domain": "0.2 < x < 0.5"}, "no inequality"),
        ({"time": None}, "needs a `time`, a `discount`"),
        ({"parameters": {"a": 1}}, "declared twice"),
    ],
)
def test_refusals_name_the_cause(changes, reason):
    with pytest.raises(hj.InputError, match=reason):
        hj.ControlProblem(**{"dynamics": ["a"], "controls": {"a": (-1, 1)}, "time": 1, "bounds": [0, 1]} | changes)


def bicycle(x, a, delta, L, drag=0.5):
    return np.array([x[1] * np.tan(delta) / L, a - (drag * x[1] if x[1] > 0 else 0)])


def test_python_functions_are_the_formulas_that_they_compute():
    keywords = {"controls": {"a": (-1, 1)}, "disturbances": {"delta": (-0.5, 0.4)}, "parameters": {"L": 2}, **PLANE}
    typed = hj.ControlProblem(["x2*tan(delta)/L", "a - 0.5*max(x2, 0)"], cost="a^2 + t*cos(x1)", **keywords)
    traced = hj.ControlProblem(bicycle, cost=lambda t, a, x: a**2 + t * math.cos(x[0]), **keywords)
    x = P[::-1] / 4
    for change in (lambda p: p, lambda p: pickle.loads(pickle.dumps(p)), lambda p: p.replace(parameters={"L": 3})):
        assert change(traced).hamiltonian.at(x, P, 0.3) == pytest.approx(change(typed).hamiltonian.at(x, P, 0.3))


@pytest.mark.parametrize("dynamics", [lambda x, u: u - x, lambda x, u: [u - x[0]], [lambda u, x: u - x]])
def test_on_a_line_a_function_may_take_a_number_or_a_vector(dynamics, tmp_path):
    problem = hj.ControlProblem(dynamics, controls={"u": (-1, 1)}, data="x", time=1, bounds=[-1, 1])
    hj.solve(problem, points=[0.5], nodes=17).save(tmp_path / "traced.npz")
    loaded = hj.load(tmp_path / "traced.npz")
    assert loaded() == pytest.approx(1.5 / np.e - 1, abs=1e-3) and loaded.control(0.5)["u"] == -1


@pytest.mark.parametrize("time", [None, 3])
def test_a_trajectory_ends_where_stopping_is_best(time):
    """Walking at unit cost pays as long as the stopping cost x^2 falls faster, which is down to 1/2."""
    ending = {"time": time, "data": "x^2"} if time else {}
    problem = hj.ControlProblem(["a"], controls={"a": (-1, 1)}, cost=1, upper="x^2", bounds=[-2, 2], **ending)
    solution = hj.solve(problem, nodes=65)
    path = solution.path(1.5)
    assert path.points[-1] == pytest.approx(0.5, abs=0.02) and path.time == pytest.approx(1, abs=0.02)
    assert path.cost == pytest.approx(1.25, abs=1e-3) and list(path.controls["a"]) == [-1] * len(path.times)
    assert (solution.path(0.2).time, solution.path(0.2).cost) == (0, pytest.approx(0.04))


def test_the_least_time_under_oblique_pushes_is_a_straight_run():
    pushes, current, y = np.array([[0.54, -0.66], [0.48, 0.32]]), np.array([-0.13, 0]), np.array([0.2, 0.1])
    dynamics, controls = ["-0.13 + 0.54*a - 0.66*b", "0.48*a + 0.32*b"], {"a": (-1, 1), "b": (-1, 1)}
    problem = hj.ControlProblem(dynamics, controls=controls, cost=1, domain="|x|^2 - 1", bounds=[(-1.1, 1.1)] * 2)
    velocities = [current + pushes @ (a, b) for a in (-1, 1) for b in (-1, 1)]
    exact = min((np.sqrt((y @ v) ** 2 + (v @ v) * (1 - y @ y)) - y @ v) / (v @ v) for v in velocities)
    solution = hj.solve(problem, points=[y], nodes=34, scheme="monotone")
    assert abs(solution()[0] - exact) <= solution.errors[0] < 0.1


def test_it_takes_a_mixture_of_the_extreme_controls_to_rest_in_a_corner():
    """No corner of the controls points into the box at (1, 1), where the cost is least."""
    controls = {"a, b": {"values": [[1, -0.5], [-0.5, 1], [1, 1], [-1, 0.2], [0.2, -1]]}}
    problem = hj.ControlProblem(["a", "b"], controls=controls, cost="2 - x1 - x2", discount=1, bounds=[(0, 1)] * 2)
    values = hj.solve(problem, nodes=17)([[1, 1], [0.5, 0.5]])
    assert values == pytest.approx([0, 2 * np.exp(-0.5) - 1], abs=0.03)


@pytest.mark.parametrize(
    ("dynamics", "ends", "position"),
    [("a", (0, 1), lambda t: t - 0.5), ("x + a", (-1, 1), lambda t: np.exp(t) / 2 - 1)],
)
def test_the_cost_counts_where_the_controls_can_only_just_hold_the_state(dynamics, ends, position):
    """H is flat on a half-line there. The best path runs at full speed to 0.3, and stays."""
    problem = hj.ControlProblem([dynamics], controls={"a": ends}, cost="1 + (x - 0.3)^2", discount=1, bounds=[-1, 1])
    exact = 1 + quad(lambda t: min(position(t) - 0.3, 0) ** 2 * np.exp(-t), 0, 1, epsabs=1e-11)[0]
    solution = hj.solve(problem, points=[-0.5], tolerance=1e-3)
    assert abs(solution()[0] - exact) <= solution.errors[0] <= 1e-3


def test_a_part_from_which_no_path_stays_in_the_box_leaves_the_other_bars_alone():
    problem = hj.ControlProblem(["x + a"], controls={"a": (-1, 1)}, cost=1, discount=1, bounds=[-2, 2])
    solution = hj.solve(problem, points=[0.5, 1.5], nodes=257)
    assert abs(solution()[0] - 1) <= solution.errors[0] < 1e-6 and solution.errors[1] == np.inf
