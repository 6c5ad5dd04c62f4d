"""`verify`: set a claim against the grid solution, and give a verdict."""

import contextlib
import functools
import re
import time
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from hjsolve.accuracy.critical import critical_value
from hjsolve.accuracy.options import Options, default_tolerance, read_options
from hjsolve.accuracy.solve import solve_with
from hjsolve.errors import HJSolveError, InputError, choose
from hjsolve.minmax.result import Representation
from hjsolve.model.problems import ActionProblem, CriticalValueProblem, GridProblem
from hjsolve.verification import curves
from hjsolve.verification.claims import CLAIMS, Claim, find_claim, formula_claim
from hjsolve.verification.verdict import Verdict

_WHY = {
    "duality": "M lies above its convex envelope in t, and the supremum over c is that envelope.",
    "min-max": "The formula has the convex envelope in t in the place of the action M, and here M lies above it.",
    "max-min": (
        "The max-min formula is only a lower bound. Here there is no saddle, or M lies above its convex envelope in t."
    ),
    "exit-equals-terminal": "Leaving early is cheaper than being on the boundary at the final time: only W <= V holds.",
}


def read_claim(problem: GridProblem, claim: Any, formula: Any) -> tuple[str, Claim]:
    name = None if claim is None else choose("claim", claim, [*CLAIMS, "formula"])
    if (formula is None) == (name in (None, "formula")):
        raise InputError(f"Say what to verify with either `claim` (one of {', '.join(CLAIMS)}) or `formula`, not both.")
    return (
        ("formula", formula_claim(problem, formula))
        if formula is not None
        else (str(name), find_claim(problem, str(name)))
    )


def verify(
    problem: GridProblem,
    claim: str | None = None,
    *,
    formula: Any = None,
    points: Any = None,
    tolerance: float | None = None,
    nodes: Any = None,
    scheme: str | None = None,
    integrator: str | None = None,
    cfl: float | None = None,
    budget: float | None = None,
    memory: float | None = None,
    executor: Executor | None = None,
) -> Verdict:
    """Whether a named claim, or a formula in x and t, agrees with the viscosity solution to within the tolerance.

    It is confirmed if gap + error <= tolerance at every point, refuted if gap - error > tolerance at some point, and
    otherwise inconclusive. The other options are those of `solve`; an `executor` takes the levels of a search over c.
    """
    options = read_options(problem, points, None, tolerance, nodes, scheme, integrator, cfl, budget, memory)
    name, found = read_claim(problem, claim, formula)
    wanted, start = options.aim.tolerance or default_tolerance(problem), time.perf_counter()
    verdict = _attempt(problem, name, found, options, wanted, wanted, executor)
    spent = time.perf_counter() - start
    # A gap close to the tolerance needs smaller bars.
    if (
        verdict.verdict == "inconclusive"
        and verdict.errors.max() <= wanted
        and spent < options.budget / 4
        and nodes is None
    ):
        verdict = _attempt(
            problem, name, found, replace(options, budget=options.budget - spent), wanted, wanted / 10, executor
        )
    return replace(verdict, seconds=time.perf_counter() - start)


def _attempt(
    problem: GridProblem,
    name: str,
    claim: Claim,
    options: Options,
    tolerance: float,
    accuracy: float,
    executor: Executor | None,
) -> Verdict:
    """The gap of a true claim is at most the bars, so bars of half the tolerance in all are enough to confirm it."""
    if isinstance(problem, CriticalValueProblem):
        options = options.aiming(points=problem.box.lower[None])
    share, budget = (0.3, options.budget / 2) if claim.on_grids(problem) else (0.02, options.budget)
    theirs = replace(options, budget=budget).aiming(tolerance=share * accuracy)
    theirs = (
        theirs
        if name == "exit-equals-terminal"
        else replace(theirs, scheme=None, integrator=None, cfl=None).aiming(cells=None)
    )
    other = claim.evaluate(problem, theirs, executor, 0.0)
    ours = replace(options, budget=budget)
    ours = ours.aiming(
        tolerance=None if options.aim.cells else max(0.2 * accuracy, 0.5 * accuracy - other.errors.max())
    )
    solved: Any = (
        critical_value(problem, ours) if isinstance(problem, CriticalValueProblem) else solve_with(problem, ours)
    )
    values = solved.values if isinstance(problem, CriticalValueProblem) else solved()
    if claim.is_lower_bound and problem.domain is None:
        other = _unconfined(
            other, values + solved.errors + tolerance, functools.partial(claim.evaluate, problem, theirs, executor)
        )
    notes = (
        *other.notes,
        *(re.sub(r"^The tolerance \S+", "The grid's share of the tolerance", note) for note in solved.notes),
    )
    verdict = Verdict(
        problem,
        name,
        claim.statement,
        other.points,
        values,
        other.values,
        solved.errors + other.errors,
        tolerance,
        0.0,
        other.optimal,
        notes,
    )
    if isinstance(problem, CriticalValueProblem):
        return verdict
    worst = other.points[verdict.worst]
    lower = other.values[verdict.worst] < values[verdict.worst]
    explained = verdict.verdict == "refuted" and name in _WHY and lower == (name != "exit-equals-terminal")
    return replace(
        verdict,
        notes=(_WHY[name], *notes) if explained else notes,
        profile=functools.cache(lambda: curves.profile(solved, claim, theirs, worst)),
        envelope=functools.cache(lambda: curves.envelope(problem, worst))
        if isinstance(problem, ActionProblem) and name == "duality"
        else None,
    )


def _unconfined(other: Representation, ceiling: np.ndarray, widened: Any) -> Representation:
    """A lower bound that exceeds the solution was held up by the box that its potentials were taken on, so widen
    that.
    """
    for widen in (0.3, 1.0):
        if np.any(other.values > ceiling + other.errors):
            with contextlib.suppress(HJSolveError):
                other = widened(widen)
    if (held := other.values > ceiling + other.errors).any():
        note = "At some points the formula needs paths that leave the box. Widen `bounds`."
        return replace(other, errors=np.where(held, np.inf, other.errors), notes=(*other.notes, note))
    return other
