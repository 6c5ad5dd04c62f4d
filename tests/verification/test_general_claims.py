"""The formula side of equations with u, boundary conditions, obstacles and viscosity."""

import numpy as np
import pytest
import sympy
from scipy import integrate

import hjsolve as hj
from hjsolve.verification.claims import claimed_field

LINE = {"bounds": [(-1, 1)]}
POINTS = np.array([[-0.7], [0.0], [0.4]])


@pytest.mark.parametrize(("data", "g", "sign"), [("abs(x)", 1, 1), ("-abs(x)", -1, -1)])
def test_hopf_solves_a_riemann_problem_for_a_wavy_hamiltonian(data, g, sign):
    problem = hj.InitialValueProblem("sin(4*p)", data=data, time=0.3, **LINE)
    p = np.linspace(-1, 1, 200_001)
    exact = sign * np.max(sign * (POINTS * p - 0.3 * np.sin(4 * p)), axis=1)
    values, errors = claimed_field(problem, "hopf", POINTS)
    assert values == pytest.approx(exact, abs=1e-8) and errors.max() < 1e-7


def test_hopf_in_the_plane_for_a_saddle():
    problem = hj.InitialValueProblem("p1*p2", data="(x1^2 + x2^2)/2", time=0.5, bounds=[(-1, 1)] * 2)
    y = np.array([0.3, -0.6])
    values, errors = claimed_field(problem, "hopf", y[None])
    assert abs(values[0] - y @ np.linalg.solve([[1, 0.5], [0.5, 1]], y) / 2) <= errors[0] < 1e-4


def test_cole_hopf_against_quadrature_and_the_grid():
    problem = hj.InitialValueProblem("p^2 + p - 1", data="abs(x)", time=0.5, viscosity=0.1, **LINE)

    def mean(y):
        return integrate.quad(lambda x: np.exp(-10 * abs(x) - 5 * (y - 0.5 - x) ** 2), -9, 9, points=[0], epsabs=0)[0]

    exact = [0.5 - np.log(mean(y) / np.sqrt(0.2 * np.pi)) / 10 for y in POINTS[:, 0]]
    values, errors = claimed_field(problem, "cole-hopf", POINTS)
    assert np.all(abs(values - exact) <= errors + 1e-9) and errors.max() < 1e-4
    assert hj.verify(problem, "cole-hopf", points=POINTS, tolerance=1e-3).verdict == "confirmed"


@pytest.mark.parametrize(
    ("claim", "changes", "reason"),
    [
        ("hopf", {}, "convex, or concave"),
        ("cole-hopf", {}, "positive `viscosity`"),
        ("cole-hopf", {"viscosity": 1, "hamiltonian": "abs(p)"}, "a not 0"),
        ("hopf-lax", {"viscosity": 1}, "has viscosity.*'cole-hopf'"),
        ("hopf-lax", {"lower": 0}, "an obstacle"),
        ("min-max", {"hamiltonian": "u + p^2"}, "depends on u"),
    ],
)
def test_a_claim_that_does_not_apply_is_refused(claim, changes, reason):
    problem = hj.InitialValueProblem("p^2/2", data="sin(x)", time=1, **LINE).replace(**changes)
    with pytest.raises(hj.InputError, match=reason):
        hj.verify(problem, claim)


@pytest.mark.parametrize(
    ("H", "speeds"),
    [("p^2/2 + x*p", [-1, 2]), ("exp(p) - 1", [-1, 0, 2]), ("2*abs(p) + p", [-2, 0, 4]), ("p^4/4", [-2, 3])],
)
def test_the_legendre_transform_as_a_formula(H, speeds):
    formula, (v, x) = hj.legendre(H), sympy.symbols("v x")
    assert [float(formula.subs({v: s, x: 0.3})) for s in speeds] == pytest.approx(hj.legendre(H, speeds, 0.3), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "formula", "side", "where"),
    [
        ("discount", "2*(1 - 2*exp(abs(x) - 1))", "supersolution", "boundary"),
        ("discount", "2", "subsolution", "boundary"),
        ("neumann", "cos(pi*(x + t))", "subsolution", "smooth point"),
        ("state-constraint", "x - t/2", "supersolution", "boundary"),
        ("ridge", "max(0, 0.5 - 4*(x - t)^2)", "supersolution", "smooth point"),
        ("viscous-distance", "1 - abs(x)", "subsolution", "kink"),
        ("shape-from-shading", "abs(sin(2*pi*x1)*sin(2*pi*x2))", "subsolution", "source"),
    ],
)
def test_a_function_that_breaks_one_condition_is_caught(name, formula, side, where):
    failures = hj.check_viscosity(hj.catalogue.get(name).problem, formula, side).failures
    assert where in [failure.where for failure in failures]


def test_neumann_data_is_checked_where_it_flows_in():
    problem = hj.InitialValueProblem("p", data="x", time=1, bounds=[(0, 1)], neumann={"left": -1, "right": 5})
    assert hj.check_viscosity(problem, "x - t").holds
    assert not hj.check_viscosity(problem.replace(neumann={"left": 0, "right": 5}), "x - t").holds
