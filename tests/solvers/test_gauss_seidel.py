"""Fast sweeping, against Jacobi's iteration for the same upwind equations in NumPy."""

import re

import numpy as np
import pytest

import hjsolve as hj


def sweeps(solution):
    return int(re.search(r"took (\d+) sweeps", " ".join(solution.notes))[1])


def jacobi(start, rises, periodic):
    """Each node's equation is solved by bisection."""
    u, fixed = start, np.isfinite(start)
    while True:
        upwind = []
        for k, wraps in enumerate(periodic):
            lines = np.moveaxis(u, k, 0)
            ends = (lines[-1:], lines[:1]) if wraps else [np.full_like(lines[:1], np.inf)] * 2
            padded = np.concatenate([ends[0], lines, ends[1]])
            upwind.append(np.moveaxis(np.minimum(padded[:-2], padded[2:]), 0, k))
        low, high = np.zeros(u.shape), np.full(u.shape, 64.0)
        for _ in range(50):
            middle = (low + high) / 2
            above = sum((np.maximum(middle - a, 0) / rise) ** 2 for a, rise in zip(upwind, rises)) > 1
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        new = np.where(fixed, start, np.where(high < 64, high, np.inf))
        if np.array_equal(new, u):
            return u
        u = new


@pytest.mark.parametrize(("shape", "periodic"), [((9,), [False]), ((9, 12), [False, True]), ((5, 7, 9), [False] * 3)])
def test_it_solves_the_upwind_equations(shape, periodic):
    d = len(shape)
    H = "(2 + sin(3*x1))*sqrt(" + " + ".join(f"({k + 1}*p{k + 1})^2" for k in range(d)) + ")"
    problem = hj.StationaryProblem(H, level=1, source=[0] * d, bounds=[(-1, 1)] * d, periodic=periodic)
    solution = hj.solve(problem, nodes=shape, scheme="gauss-seidel")
    grid = solution.grid
    start = np.where(sum(abs(x) for x in grid.mesh()) < 1e-9, 0, np.inf)
    rises = [h / (k + 1) / (2 + np.sin(3 * grid.mesh()[0])) for k, h in enumerate(grid.spacing)]
    np.testing.assert_allclose(solution.values, jacobi(start, rises, periodic), atol=1e-11)


@pytest.mark.parametrize(("d", "grids"), [(2, [21, 201]), (3, [11, 31])])
def test_a_distance_takes_one_sweep_for_each_orthant_on_any_grid(d, grids):
    H = "sqrt(" + " + ".join(f"p{k + 1}^2" for k in range(d)) + ")"
    problem = hj.StationaryProblem(H, level=1, source=[0] * d, bounds=[(-1, 1)] * d)
    assert [sweeps(hj.solve(problem, nodes=n, scheme="gauss-seidel")) for n in grids] == [2**d + 1] * 2


@pytest.mark.parametrize("name", ["disc", "obstacle"])
def test_its_bars_hold_at_boundaries(name):
    entry = hj.catalogue.get(name)
    solution = hj.solve(entry.problem, nodes=81, scheme="gauss-seidel")
    assert np.all(abs(solution() - entry.exact(solution.points)) <= solution.errors)
    staircase = solution.error_terms["walls"]
    assert (solution.errors - staircase).max() < 0.5 and staircase.max() < 0.1


def test_it_is_for_eikonal_equations():
    with pytest.raises(hj.InputError, match="Use 'sweeping'"):
        hj.solve(hj.catalogue.get("wind").problem, scheme="gauss-seidel")
