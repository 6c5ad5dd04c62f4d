"""The exact solution that a convergence study measures against."""

from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.errors import InputError, choose, did_you_mean
from hjsolve.formulas.formula import Formula, constant, read
from hjsolve.model.grid import Grid, describe
from hjsolve.model.problems import CriticalValueProblem, EvolutionProblem, GridProblem
from hjsolve.verification.convergence_norms import Sample, sample

MOST_CLAIM_POINTS = 1500  # a claim costs an optimisation at every point
Truth = tuple[np.ndarray, np.ndarray]  # values and their error bars


def references(
    problem: GridProblem, exact: Any, grids: list[Grid], samples: list[Sample], region: Any, notes: list[str]
) -> tuple[list[Sample], list[Truth]]:
    """For each grid, the nodes at which the exact solution was evaluated, and what it is there."""
    if isinstance(problem, CriticalValueProblem):
        return samples, [(np.array([constant(exact, "exact", problem.parameters)]), np.zeros(1))] * len(grids)
    if formula := _formula(problem, exact):
        return samples, [_evaluate(problem, formula, where.points, notes) for where in samples]

    from hjsolve.verification.claims import CLAIMS, claimed_field

    thinned = [sample(problem, grid, region, MOST_CLAIM_POINTS) for grid in grids]
    if any(len(a.index) < len(b.index) for a, b in zip(thinned, samples)):
        notes.append(f"On fine grids the claim is compared at no more than {MOST_CLAIM_POINTS} evenly spread nodes.")
    points, back = np.unique(np.vstack([where.points for where in thinned]), axis=0, return_inverse=True)
    with work.task("the claim"):
        values, bars = claimed_field(problem, choose("claim", exact, CLAIMS), points)
    parts = np.split(back.ravel(), np.cumsum([len(where.index) for where in thinned])[:-1])
    return thinned, [(values[part], bars[part]) for part in parts]


def _formula(problem: GridProblem, exact: Any) -> Formula | None:
    """None for words that are no formula, and name a claim or nearly so."""
    variables = "xt" if isinstance(problem, EvolutionProblem) else "x"
    try:
        return read(exact, "exact", problem.dimension, problem.parameters, variables)
    except InputError:
        from hjsolve.verification.claims import CLAIMS

        if isinstance(exact, str) and did_you_mean(exact, CLAIMS):
            return None
        raise


def _evaluate(problem: GridProblem, formula: Formula, points: np.ndarray, notes: list[str]) -> Truth:
    values = formula.at(points.T, t=getattr(problem, "reported_time", 0.0))
    undefined = np.isnan(values)
    if undefined.any():
        place = describe(points[undefined][0])
        if undefined.sum() > max(1, 0.01 * len(values)):
            raise InputError(f"exact has no value at x = {place}. Change it, or leave that part out with `region`.")
        notes.append(f"Nodes where `exact` has no value, such as x = {place}, are left out of the norm.")
    return values, np.zeros(len(values))
