"""The formulas, the verdicts on them, and the check of the viscosity inequalities."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BURGERS, NORM, OU, SPIRAL, SQUARE, assert_covers, burgers, ou_action, scan, spiral_action
from hypothesis import given, settings
from hypothesis import strategies as st

import hjsolve as hj
from hjsolve.schemes.stepper import Stepper

PENDULUM = "p^2/2 + cos(x) - 1"
INTERVAL = {"domain": "abs(x) - 1", "data": 0, "bounds": [-1, 1]}


@pytest.mark.parametrize(
    ("H", "v", "exact"),
    [
        ("p + p^2/2", [-1, 3], [2, 2]),
        ("exp(p) - 1", [-1e-9, 0, 2], [np.inf, 1, 2 * np.log(2) - 1]),
        ("abs(p)", [-1.01, 0.3, 1], [np.inf, 0, 0]),
        ("sqrt(1 + p^2)", [0.6, 1.2], [-0.8, np.inf]),
        ("3*p", [3, 2.9], [0, np.inf]),
        ("(p1 + p2)^2/2", [[2, 2], [1, 0]], [2, np.inf]),
        ("sqrt(4*p1^2 + p2^2) + p1 - 1", [[2.9, 0], [1, 1.1]], [1, np.inf]),
        ("(p1^2 + p2^2)^2/4", [[0, 8], [0.6, 0.8]], [12, 0.75]),
        ("exp(p1 + p2) + exp(p1) - 2", [[3, 1], [1, 2]], [2 * np.log(2) - 1, np.inf]),
        ("log(exp(p1) + exp(p2))", [[0.3, 0.7]], [0.3 * np.log(0.3) + 0.7 * np.log(0.7)]),
        ("max(abs(p1), abs(p2))", [[0.3, -0.6], [0.6, 0.6]], [0, np.inf]),
    ],
)
def test_legendre_transform(H, v, exact):
    np.testing.assert_allclose(hj.legendre(H, v), exact, atol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.floats(0.1, 0.9), st.floats(-3, 3), st.floats(-3, 3))
def test_fenchel_young(x, p, q):
    H = hj.models.birth_death("3*x*(1 - x)", "x")
    v = H.velocity([x], [p])[0]
    assert (
        hj.legendre(H, v, x) == pytest.approx(p * v - H(x, p), abs=1e-10)
        and hj.legendre(H, v, x) >= q * v - H(x, q) - 1e-10
    )


def test_hopf_lax_and_its_minimiser():
    points = np.linspace(-1, 0.9, 9)
    found = hj.hopf_lax(hj.InitialValueProblem(**BURGERS, time=0.3), points)
    assert_covers(found, burgers(points, 0.3), 1e-12)
    x = found.minimisers[:, 0]
    np.testing.assert_allclose(points - x, 0.3 * (1 + np.pi * np.sin(np.pi * x)), atol=1e-6)


def test_hopf_lax_at_the_rim_of_the_velocities():
    front = hj.InitialValueProblem(NORM, data="sqrt(x1^2 + x2^2) - 0.5", time=0.4, bounds=SQUARE)
    assert_covers(hj.hopf_lax(front, [[0.1, 0], [0.6, 0.8]]), [-0.5, 0.1], 1e-7)
    carried = hj.TerminalValueProblem("2*p", data="sin(x)", time=1, bounds=[-1, 1])
    assert_covers(hj.hopf_lax(carried, [0.3]), [np.sin(2.3)], 1e-9)


def test_duality_is_the_convex_envelope():
    short, long = (hj.duality(hj.ActionProblem(OU, source=1, time=t, bounds=[-1, 3]), [2]) for t in (0.3, 2))
    assert_covers(short, [ou_action(1, 2, 0.3)], 1e-9)
    assert short.levels[0] == pytest.approx(
        (ou_action(1, 2, 0.3 - 1e-6) - ou_action(1, 2, 0.3 + 1e-6)) / 2e-6, rel=1e-5
    )
    assert_covers(long, [3], 1e-9)
    assert long.levels[0] == 0


def test_duality_without_coercivity():
    found = hj.duality(hj.ActionProblem("exp(p) - 1", source=0, time=1, bounds=[-1, 4]), [-0.5, 0, 2])
    assert_covers(found, [np.inf, 1, 2 * np.log(2) - 1], 1e-8)


def test_potential_duality_and_its_time():
    problem = hj.StationaryProblem("p + p^2/2", level=1.5, source=0, bounds=[-2, 2])
    found = hj.potential_duality(problem, [-1, 0, 1.5], tolerance=1e-4)
    assert_covers(found, [3, 0, 1.5], 1e-4)
    np.testing.assert_allclose(found.times, [0.5, 0, 0.75], atol=2e-3)


def test_a_whole_profile_of_the_min_max_formula():
    points = np.linspace(-1, 1, 200, endpoint=False)
    assert_covers(hj.min_max(hj.InitialValueProblem(**BURGERS, time=0.3), points), burgers(points, 0.3), 1e-7)


def test_min_max_reaches_beyond_the_box():
    problem = hj.InitialValueProblem("p^2/2 + 3*p", data="cos(x)", time=0.6, bounds=[-1, 1])
    assert_covers(hj.min_max(problem, [0]), [scan(lambda x: np.cos(x) + (x + 1.8) ** 2 / 1.2, -5, 2)], 1e-7)


def test_swapping_inf_and_sup_loses_value_without_a_saddle():
    problem = hj.TerminalValueProblem("p + p^2/2", domain="(x + 0.2)*(x - 2)", data=0, time=1, bounds=[-0.2, 2])
    upper, lower = hj.min_max(problem, [0, 1.5]), hj.max_min(problem, [0, 1.5])
    assert_covers(upper, [0.5, 0.125], 1e-8)
    assert_covers(lower, [16 / 81, 0.125], 1e-8)
    assert upper.saddle.tolist() == lower.saddle.tolist() == [False, True]
    assert upper.minimisers[0, 0] == pytest.approx(2) and upper.levels[0] == pytest.approx(1.5, abs=1e-5)


def test_exit_form_may_leave_early_below_a_negative_critical_value():
    problem = hj.ExitProblem("p + p^2/2", time=2, **INTERVAL)
    assert_covers(hj.min_max(problem, [0.5]), [0], 1e-8)


def test_the_formula_side_never_steps_in_time(monkeypatch):
    monkeypatch.delattr(Stepper, "advance")
    problem = hj.ActionProblem("(p1^2 + p2^2)/2", source=[0, 0], time=0.5, bounds=SQUARE)
    assert_covers(hj.duality(problem, [[0.3, 0.4], [0, 0]], tolerance=1e-4), [0.25, 0], 1e-4)


def test_formulas_in_the_plane_and_in_space():
    plane = hj.InitialValueProblem("(p1^2 + p2^2)/2", data="x1 + x2^2", time=0.5, bounds=SQUARE)
    for formula in (hj.min_max, hj.max_min):
        found = formula(plane, [[0.2, 0.6]], tolerance=1e-3)
        assert_covers(found, [-0.05 + 0.18], 1e-3)
        assert found.saddle[0] and found.minimisers[0] == pytest.approx([-0.3, 0.3], abs=0.01)
    ball = hj.ExitProblem(
        "(p1^2 + p2^2 + p3^2)/2", domain="x1^2 + x2^2 + x3^2 - 1", data=0, time=0.5, bounds=[(-1.1, 1.1)] * 3
    )
    with ThreadPoolExecutor(2) as executor:
        assert_covers(hj.min_max(ball, [[0.3, 0.4, 0]], tolerance=1e-2, executor=executor), [0.25], 1e-2)


@pytest.mark.parametrize(
    ("problem", "claim", "point", "verdict", "value", "claimed"),
    [
        (hj.InitialValueProblem(**BURGERS, time=0.3), "hopf-lax", 0.31, "confirmed", *burgers([0.31, 0.31], 0.3)),
        (
            hj.ActionProblem(OU, source=0, time=1, bounds=[-2, 2]),
            "duality",
            1.2,
            "confirmed",
            *ou_action(0, [1.2, 1.2], 1),
        ),
        (hj.ActionProblem(PENDULUM, source="pi", time=1, bounds=[-1, 7]), "duality", np.pi, "refuted", 2, 0),
        (
            hj.ActionProblem("p^2/2", source=0.9, time=0.5, bounds=[0, 1], periodic=True),
            "duality",
            0.1,
            "confirmed",
            0.04,
            0.04,
        ),
        (hj.InitialValueProblem(PENDULUM, data=0, time=1, bounds=[-1, 7]), "min-max", np.pi, "refuted", 2, 0),
        (hj.ExitProblem(OU, time=2, **INTERVAL), "exit-equals-terminal", 0.9, "refuted", 0.19, ou_action(0.9, 1, 2)),
        (hj.ExitProblem(OU, time=2, **INTERVAL), "min-max", 0.9, "confirmed", 0.19, 0.19),
        (
            hj.StationaryProblem("(p1^2 + p2^2)/2", level=2, source=[0, 0], bounds=SQUARE),
            "potential-duality",
            [0.3, 0.4],
            "confirmed",
            1,
            1,
        ),
        (
            hj.ActionProblem(SPIRAL, source=[0, 0], time=0.8, bounds=SQUARE),
            "duality",
            [0.5, 0.2],
            "confirmed",
            *[spiral_action([0, 0], [0.5, 0.2], 0.8)] * 2,
        ),
    ],
)
def test_verdicts(problem, claim, point, verdict, value, claimed):
    tolerance = 1e-4 if problem.dimension == 1 else 1e-2
    found = hj.verify(problem, claim, points=[point], tolerance=tolerance)
    assert (
        found.verdict == verdict
        and abs(found.values[0] - value) + abs(found.claimed[0] - claimed) <= found.errors[0] + 1e-14 <= tolerance
    )
    assert verdict == "confirmed" or claim == "exit-equals-terminal" or "convex envelope" in found.notes[0]


def test_a_users_formula():
    problem = hj.InitialValueProblem("p^2/2", data="abs(x)", time=1, bounds=[-2, 2])
    right = "where(abs(x) < t, x^2/(2*t), abs(x) - t/2)"
    assert hj.verify(problem, formula=right, tolerance=1e-3).verdict == "confirmed"
    wrong = hj.verify(problem, formula=lambda x, t: abs(x) - t / 2, points=[-1.6, 0, 0.5], tolerance=1e-3)
    assert wrong.verdict == "refuted" and wrong.worst == 1 and wrong.gaps[1] == pytest.approx(0.5, abs=1e-3)
    assert hj.verify(problem, formula=right, points=[0.5], nodes=21, tolerance=1e-9).verdict == "inconclusive"
    assert hj.verify(hj.CriticalValueProblem("p + p^2/2", bounds=[0, 1]), formula="-1/2").verdict == "confirmed"


@pytest.mark.parametrize(
    ("problem", "claim", "words"),
    [
        (hj.InitialValueProblem(PENDULUM, data=0, time=1, bounds=[-1, 1]), "hopf-lax", "depends on x.*min-max"),
        (hj.InitialValueProblem("cos(p)", data="x", time=1, bounds=[-1, 1]), "hopf-lax", "convex"),
        (hj.InitialValueProblem("p^2", data=0, time=1, bounds=[-1, 1]), "duality", "action.*hopf-lax"),
        (hj.InitialValueProblem("t*p^2", data=0, time=1, bounds=[-1, 1]), "min-max", "depend on t.*formula"),
        (hj.ExitProblem("p + p^2/2", time=1, **INTERVAL), "exit-equals-terminal", "c_H >= 0.*min-max"),
        (hj.ExitProblem(OU, time=1, **INTERVAL), None, "either"),
    ],
)
def test_a_claim_that_does_not_apply_is_refused(problem, claim, words):
    with pytest.raises(hj.InputError, match=words):
        hj.verify(problem, claim)


def test_the_duality_fails_beyond_the_time_abs_log_y():
    found = hj.claim_map(hj.ActionProblem(OU, source=1, time=1.5, bounds=[0, 3]), "duality", shape=(5, 12))
    t, y = np.meshgrid(*found.axes, indexing="ij")
    late = t - abs(np.log(y))
    assert np.all(found.verdicts[late < 0] == "confirmed") and np.all(found.verdicts[late > 0.25] == "refuted")
    assert "#" in str(found) and found.plot().get_ylabel() == "$t$"


def test_maps_of_a_terminal_problem_and_of_the_plane():
    terminal = hj.TerminalValueProblem("t*p + p^2/2", data="x^2/2", time=1, bounds=[-1, 1])
    found = hj.claim_map(terminal, formula="(x + (T^2 - t^2)/2)^2/(2*(1 + T - t))", shape=(3, 4))
    assert np.all(found.verdicts == "confirmed") and found.axes[0] == pytest.approx([0, 1 / 3, 2 / 3])
    disc = hj.StationaryProblem(NORM, level=1, domain="x1^2 + x2^2 - 1", data=0, bounds=SQUARE)
    words = hj.claim_map(disc, formula="1 - sqrt(x1^2 + x2^2) + (x1 > 0)", shape=(4, 4), tolerance=1e-2).verdicts
    assert words[:, 0].tolist() == ["outside", "confirmed", "refuted", "outside"]
