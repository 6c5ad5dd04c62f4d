"""The compiled stages against plain NumPy, and the laws that the schemes obey."""

import numba
import numpy as np
import pytest
from helpers import BURGERS, SQUARE
from hypothesis import given, settings
from hypothesis import strategies as st

import hjsolve as hj
from hjsolve.schemes.flux import Flux
from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stencils import UPWIND
from hjsolve.schemes.stencils.weno5 import WENO5
from hjsolve.schemes.stepper import Edge, Stepper, Steps

law = settings(max_examples=12, deadline=None, derandomize=True, database=None)


def weno_z(a, b, c, d, e):
    """The textbook form, from five differences of order 1."""
    candidates = [a / 3 - 7 * b / 6 + 11 * c / 6, -b / 6 + 5 * c / 6 + d / 3, c / 3 + 5 * d / 6 - e / 6]
    beta = np.array(
        [
            (a - 2 * b + c) ** 2 + 3 / 13 * (a - 4 * b + 3 * c) ** 2,
            (b - 2 * c + d) ** 2 + 3 / 13 * (b - d) ** 2,
            (c - 2 * d + e) ** 2 + 3 / 13 * (3 * c - 4 * d + e) ** 2,
        ]
    )
    weights = [g * (1 + abs(beta[0] - beta[2]) / (b + 1e-12)) for g, b in zip((1, 6, 3), beta)]
    return sum(w * q for w, q in zip(weights, candidates)) / sum(weights)


def slopes(u, axis, h, stencil):
    d = [(np.roll(u, -k - 1, axis) - np.roll(u, -k, axis)) / h for k in range(-3, 3)]
    return (d[2], d[3]) if stencil == UPWIND else (weno_z(*d[:5]), weno_z(*d[:0:-1]))


def one_step(problem, cells, stencil, seed=0):
    """A rough field, its slopes by NumPy, and the numerical Hamiltonian that one compiled Euler step implies."""
    grid = problem.box.grid(cells)
    u = np.random.default_rng(seed).random(grid.shape) * grid.spacing.min() * 3
    stepper = Stepper(Flux.of(problem.hamiltonian, problem.box, problem.samples, 1.0, 1.0), grid, Edge.OPEN)
    stepper.start(u)
    stepper.advance(1e-4, Scheme("", 1, stencil, "euler"), 1.0, steps=Steps([1e-4]).fixed())
    return grid, [slopes(u, k, h, stencil) for k, h in enumerate(grid.spacing)], (u - stepper.u) / 1e-4


@pytest.mark.parametrize("stencil", [UPWIND, WENO5])
@pytest.mark.parametrize("cells", [(9, 11, 13), (30, 7, 300)])
def test_lax_friedrichs_stage_matches_numpy(stencil, cells):
    problem = hj.InitialValueProblem(
        "(1 + p1 + p2 + p3)^2/2 + sin(x1)*cos(x3)", data=0, time=1, bounds=[(0, "2*pi")] * 3, periodic=True
    )
    grid, sides, found = one_step(problem, cells, stencil)
    low, high = (1 + sum(f(*pair) for pair in sides) for f in (np.minimum, np.maximum))
    x = grid.mesh()
    expected = ((low + high) / 2) ** 2 / 2 + np.sin(x[0]) * np.cos(x[2])
    expected -= np.maximum(abs(low), abs(high)) * sum(right - left for left, right in sides) / 2
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    "text", ["(p + 1)^2/2", "-cosh(p - 1)", "exp(p) - 1", "abs(p)", "(p^2 - 1)*(p^2 - 4)/4", "sin(3*p)"]
)
def test_one_component_gets_the_godunov_flux(text):
    problem = hj.InitialValueProblem(text, data=0, time=1, bounds=[0, 1], periodic=True)
    _, [(left, right)], found = one_step(problem, 200, UPWIND)
    values = problem.hamiltonian(
        0, np.vstack([np.linspace(left, right, 5001), np.clip(0, np.minimum(left, right), np.maximum(left, right))])
    )
    np.testing.assert_allclose(found, np.where(left < right, values.min(axis=0), values.max(axis=0)), atol=1e-5)


def test_dissipation_covers_the_inside_of_the_interval():
    """dH/dp1 vanishes at both slopes of the kink, and Hopf's formula needs the values between them."""
    H = "p1^3/3 - p1 + p1*p2"
    problem = hj.InitialValueProblem(H, data="-abs(x1)", time=0.3, bounds=SQUARE)
    assert hj.solve(problem, nodes=161, scheme="monotone")([0, 0]) == pytest.approx(-0.3 * 2 / 3, abs=0.02)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    problem = hj.InitialValueProblem(
        "(1 + p1 + p2)^2/2", data="-cos(pi*x1)*sin(pi*x2)", time=0.1, bounds=SQUARE, periodic=True
    )
    found = []
    for count in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        found.append(hj.solve(problem, nodes=128).values)
    assert np.array_equal(found[0], found[1]) and np.array_equal(found[0], found[2])


def test_new_parameters_grids_and_data_compile_nothing():
    from hjsolve.formulas.cache import callback, kernel

    problem = hj.InitialValueProblem(
        "a*p^2 + b*cos(pi*x)", data="0", time=0.1, bounds=[-1, 1], periodic=True, parameters={"a": 1, "b": 2}
    )
    hj.solve(problem, nodes=32)
    compiled = callback.cache_info().misses, kernel.cache_info().misses
    hj.solve(problem.replace(parameters={"a": 0.3, "b": -1}, data="sin(pi*x)", time=0.2), nodes=50)
    assert (callback.cache_info().misses, kernel.cache_info().misses) == compiled


fields = st.integers(0, 10**6).map(lambda seed: np.random.default_rng(seed).normal(size=(2, 24)) / 10)
hamiltonians = st.sampled_from(["(p + 1)^2/2", "abs(p)", "(p^2 - 1)*(p^2 - 4)/4"])


def evolve(H, data, time=0.05, length=1.0, **options):
    problem = hj.InitialValueProblem(H, data=data, time=time, bounds=[-length, length], periodic=True)
    return hj.solve(problem, nodes=24, **options).values


@law
@given(hamiltonians, fields)
def test_comparison(H, pair):
    """Ordered data stay ordered, node by node, when both take the same steps."""
    problem = hj.InitialValueProblem(H, data=0, time=1, bounds=[-1, 1], periodic=True)
    stepper = Stepper(
        Flux.of(problem.hamiltonian, problem.box, problem.samples, 1.0, 1.0), problem.box.grid(24), Edge.OPEN
    )
    found = []
    for data in (pair.min(axis=0), pair[0]):
        stepper.start(data)
        stepper.advance(0.02, Scheme("", 1, UPWIND, "euler"), 1.0, steps=Steps([1e-4] * 200).fixed())
        found.append(stepper.values())
    assert np.all(found[0] <= found[1] + 1e-9)


@law
@given(hamiltonians, fields, st.floats(-100, 100), st.sampled_from(["monotone", "weno5", "filtered"]))
def test_a_constant_added_to_the_data_is_added_to_the_solution(H, pair, constant, scheme):
    np.testing.assert_allclose(
        evolve(H, pair[0] + constant, scheme=scheme), evolve(H, pair[0], scheme=scheme) + constant, atol=1e-8
    )


@law
@given(hamiltonians, fields, st.integers(1, 23))
def test_shifting_the_data_shifts_the_solution(H, pair, shift):
    moved, still = evolve(H, np.roll(pair[0], shift), scheme="monotone"), evolve(H, pair[0], scheme="monotone")
    np.testing.assert_allclose(moved, np.roll(still, shift), atol=1e-6)


@law
@given(fields, st.sampled_from([1e-20, 1e-3, 7.0, 1e20]))
def test_scaling_space_time_and_values_together_changes_nothing(pair, size):
    H = BURGERS["hamiltonian"]
    np.testing.assert_allclose(evolve(H, size * pair[0], 0.05 * size, size) / size, evolve(H, pair[0]), atol=1e-9)
