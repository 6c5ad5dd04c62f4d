"""One-step updates whose monotonicity and consistency are known."""

import numpy as np
import pytest

import hjsolve as hj

WAVE = hj.InitialValueProblem("p^2/2", data="sin(x)", time=1, bounds=[(0, "2*pi")], periodic=True)


def stepping(flux):
    def step(u, dt, x):
        return u - dt * flux((u - np.roll(u, 1)) / (x[1] - x[0]), (np.roll(u, -1) - u) / (x[1] - x[0]))

    return step


def godunov(left, right):
    return np.maximum(np.maximum(left, -right), 0) ** 2 / 2


def lax_friedrichs(speed):
    return lambda left, right: (left + right) ** 2 / 8 - speed * (right - left) / 2


def roe(left, right):
    return np.where(left + right > 0, left, right) ** 2 / 2


@pytest.mark.parametrize("problem", [WAVE, WAVE.replace(data="abs(x - 2)", periodic=False)])
@pytest.mark.parametrize(
    ("flux", "dt", "monotone"),
    [
        (godunov, "h", True),
        (godunov, "1.05*h", False),
        (lax_friedrichs(1), "h", True),
        (lax_friedrichs(0.95), "h/2", False),
        (lax_friedrichs(0), "h/10", False),
        (roe, "h/10", False),
    ],
)
def test_monotonicity_is_told_within_five_per_cent_of_its_limits(problem, flux, dt, monotone):
    check = hj.check_scheme(problem, step := stepping(flux), dt=dt)
    assert (check.monotone, check.consistent, bool(check)) == (monotone, True, monotone)
    assert check.order == pytest.approx(1, abs=0.1) or flux(-1, 1) == 0 == flux(1, -1)
    if reversal := check.counterexample:
        x = np.linspace(0, 2 * np.pi, 64, endpoint=not problem.box.periodic[0])
        lower, upper = (step(u, check.dt, x)[reversal.node] for u in (reversal.lower, reversal.upper))
        assert (
            np.all(reversal.lower <= reversal.upper)
            and lower - upper == pytest.approx(reversal.amount)
            and lower > upper
        )


@pytest.mark.parametrize(
    "step",
    [
        stepping(lambda left, right: 0.995 * godunov(left, right)),
        stepping(lambda left, right: godunov(left, right) + 0.01),
        lambda u, dt, x: u - dt * godunov(u - np.roll(u, 1), np.roll(u, -1) - u),
        lambda u, dt, x: stepping(godunov)(u, dt, x) + 1e-3,
    ],
)
def test_an_inconsistent_step_is_caught(step):
    check = hj.check_scheme(WAVE, step, dt=0.01)
    assert check.monotone and not check.consistent and "NOT consistent" in repr(check)
    assert check.inconsistency.hamiltonian == pytest.approx(check.inconsistency.slope[0] ** 2 / 2)


def test_averaging_is_consistent_only_if_the_step_is_long_enough():
    def step(u, dt, x):
        return (np.roll(u, 1) + np.roll(u, -1)) / 2 - dt * ((np.roll(u, -1) - np.roll(u, 1)) / (x[1] - x[0])) ** 2 / 8

    assert hj.check_scheme(WAVE, step, dt="h/2") and not hj.check_scheme(WAVE, step, dt="h^2").consistent


@pytest.mark.parametrize(("kind", "sign"), [(hj.InitialValueProblem, 1), (hj.TerminalValueProblem, -1)])
def test_transport_in_the_plane(kind, sign, tmp_path):
    problem = kind(f"{sign}*(p1 + 2*p2) + x1", data="x1*x2", time=1, bounds=[(-1, 1), (0, 2)])

    def step(u, dt, x, y):
        return u - dt * (
            (u - np.roll(u, 1, 0)) / (x[1] - x[0]) + 2 * (u - np.roll(u, 1, 1)) / (y[1] - y[0]) + x[:, None]
        )

    assert hj.check_scheme(problem, step, dt="h/3", slopes=(-1, 1))
    hj.check_scheme(problem, step, dt="h/2").save(tmp_path / "a.npz")
    loaded = hj.load(tmp_path / "a.npz")
    assert loaded.consistent and "dt is too long" in repr(loaded) and loaded.plot().has_data()
    assert loaded.to_dict()["counterexample"]["amount"] > 0


@pytest.mark.parametrize(
    ("problem", "step", "options", "words"),
    [
        (WAVE, lambda u, dt, x: u[1:], {}, r"shape \(63,\)"),
        (WAVE, lambda u, dt, x: u * np.nan, {}, "not finite"),
        (WAVE, lambda u, dt, x: None, {}, "real numbers"),
        (WAVE.replace(viscosity=0.1), stepping(godunov), {}, "viscosity"),
        (WAVE, "upwind", {}, "function"),
        (WAVE.replace(data="1"), stepping(godunov), {}, "`slopes`"),
        (WAVE, stepping(godunov), {"slopes": (1, 2)}, "periodic"),
        (hj.catalogue.get("disc").problem, stepping(godunov), {}, "initial or terminal"),
    ],
)
def test_bad_input(problem, step, options, words):
    with pytest.raises(hj.InputError, match=words):
        hj.check_scheme(problem, step, dt=0.01, **options)
