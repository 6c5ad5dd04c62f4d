"""Convergence studies: one problem on a sequence of grids."""

import functools
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.accuracy.bars import total
from hjsolve.accuracy.solve import solve
from hjsolve.errors import InputError, SolverError, choose
from hjsolve.executors import run_all
from hjsolve.model.field import distance
from hjsolve.model.grid import Grid, scattered
from hjsolve.model.inputs import is_array, numbers, positive
from hjsolve.model.problems import CriticalValueProblem, GridProblem
from hjsolve.model.solution import CriticalValue, Solution
from hjsolve.verification.convergence_norms import NORMS, Sample, sample
from hjsolve.verification.convergence_reference import references
from hjsolve.verification.convergence_table import Convergence, Row, against_each_other, against_exact

_DEFAULT_CELLS = {1: (40, 80, 160, 320, 640), 2: (16, 32, 64, 128), 3: (12, 18, 27, 40)}


@dataclass(frozen=True, eq=False)
class _Run:
    """What a worker sends back: plain arrays."""

    row: Row
    points: np.ndarray
    field: np.ndarray  # flattened
    on_coarser: np.ndarray | None
    notes: tuple[str, ...]


def converge(
    problem: GridProblem,
    *,
    nodes: Any = None,
    exact: Any = None,
    norm: str = "max",
    region: Any = None,
    scheme: str | Sequence[str] | None = None,
    points: Any = None,
    integrator: str | None = None,
    cfl: float | None = None,
    budget: float | None = None,
    memory: float | None = None,
    executor: Executor | None = None,
) -> Convergence:
    """Errors and observed orders on the grids in `nodes`, for one scheme or several.

    `exact` is a formula or a claim; without it the errors are estimated from the grids alone. They are measured in
    `norm` on the nodes in `region`, a condition or a formula that is negative there. Richardson values are given at
    `points`. `budget` and `memory` hold for each grid.
    """
    if not isinstance(problem, GridProblem):
        raise InputError("`converge` needs a problem with a Hamiltonian. For a rare event, use `estimate`.")
    norm, grids = choose("norm", norm, NORMS), _grids(problem, nodes, 3 if exact is None else 2)
    work.require_memory(100.0 * grids[-1].size, None if memory is None else 1e9 * positive(memory, "memory"))
    if isinstance(problem, CriticalValueProblem):
        samples = [Sample(np.zeros(1, int), np.zeros((1, 0)), np.ones(1))] * len(grids)
    else:
        samples = [sample(problem, grid, region) for grid in grids]
    truths, notes = None, list[str]()
    if exact is not None:
        samples, truths = references(problem, exact, grids, samples, region, notes)
    options = {"points": points, "integrator": integrator, "cfl": cfl, "budget": budget, "memory": memory}
    studies = _run_schemes(problem, scheme, grids, None if truths else samples, options, executor, notes)
    tables = {
        name: {runs[0].row.scheme: _rows(runs, samples, truths, name, notes) for runs in studies} for name in NORMS
    }
    whole = all(
        len(rows) == len(grids) and all(math.isfinite(row.error) for row in rows) for rows in tables[norm].values()
    )
    return Convergence(
        problem, _name(exact), norm, _name(region), studies[0][0].points, tables, whole, tuple(dict.fromkeys(notes))
    )


def _name(source: Any) -> str | None:
    if source is None:
        return None
    return "<array>" if is_array(source) else str(getattr(source, "__name__", source))


def _grids(problem: GridProblem, nodes: Any, fewest: int) -> list[Grid]:
    box = problem.box
    if nodes is None:
        return [box.grid(cells) for cells in _DEFAULT_CELLS.get(problem.dimension, (6, 8, 12))]
    listed = [numbers(entry, "nodes") for entry in nodes] if is_array(nodes) else []
    if len(listed) < fewest:
        raise InputError(
            "nodes must list at least two grids, or three when there is no `exact`, such as [40, 80, 160]."
        )
    for counts in listed:
        if counts.shape not in ((), (1,), (box.dimension,)) or np.any(counts % 1) or np.any(counts < 3):
            raise InputError(f"Each grid in nodes must be a whole number from 3 up, or {box.dimension} of them.")
        work.require_memory(8 * math.prod(np.broadcast_to(counts, box.dimension).tolist()))
    grids = sorted((box.grid(box.cells(counts.tolist())) for counts in listed), key=lambda grid: grid.size)
    if any(a.shape == b.shape or np.any(np.less(b.shape, a.shape)) for a, b in zip(grids, grids[1:])):
        raise InputError("Each grid in nodes must be finer than the one before, and on no axis coarser.")
    return grids


def _run_schemes(
    problem: GridProblem,
    scheme: Any,
    grids: list[Grid],
    compared: list[Sample] | None,
    options: dict[str, Any],
    executor: Executor | None,
    notes: list[str],
) -> list[list[_Run]]:
    """For each scheme its runs, as far as they succeed. With `compared`, each is also read on the grid before it."""
    schemes = [None] if scheme is None else list(dict.fromkeys(map(str, scheme if is_array(scheme) else [scheme])))
    if not schemes:
        raise InputError("scheme is an empty list. Name a scheme, or leave it out.")
    jobs = [
        functools.partial(
            _run,
            problem,
            grid,
            compared[k - 1].points if compared and k else None,
            grids[0] if executor or not k else None,
            grids[-4:][0].spacing,
            grid is grids[-1],
            options | {"scheme": name},
        )
        for name in schemes
        for k, grid in enumerate(grids)
    ]
    with work.task("grids"):
        outcomes = run_all(jobs, executor)
    studies = []
    for start in range(0, len(jobs), len(grids)):
        runs: list[_Run] = []
        for grid, outcome in zip(grids, outcomes[start:]):
            if isinstance(outcome, SolverError):
                if len(runs) < (2 if compared else 1):
                    raise outcome
                notes.append(f"{runs[0].row.scheme} stops short of the grid {grid.shape}: {outcome}")
                break
            runs.append(outcome)
            notes.extend(outcome.notes)
        studies.append(runs)
    return studies


def _run(
    problem: GridProblem,
    grid: Grid,
    coarser: np.ndarray | None,
    warm_up: Grid | None,
    reach: np.ndarray,
    finest: bool,
    options: dict[str, Any],
) -> _Run | SolverError:
    try:
        with work.deadline(math.inf if options["budget"] is None else positive(options["budget"], "budget")):
            if warm_up:  # keeps compilation out of the time
                solve(problem, nodes=warm_up.shape, **options)
            result = solve(problem, nodes=grid.shape, **options)
    except work.OutOfTime:
        return SolverError("It took longer than the budget. Raise `budget`, or use coarser grids.")
    except SolverError as error:
        return error
    if isinstance(result, CriticalValue):
        points, values, field = np.zeros((1, 0)), result.values[:, None], result.values
        on_coarser: np.ndarray | None = field
    else:
        points, field = result.points, np.ravel(result.values)
        values = _nearby(result, reach)
        on_coarser = None if coarser is None else result(coarser)
    noise = np.finfo(float).eps * (20 + max(grid.shape)) * np.abs(field[np.isfinite(field)]).max(initial=0)
    spacing = float(np.exp(np.log(grid.spacing).mean()))
    row = Row(
        result.scheme,
        grid.shape,
        spacing,
        result.seconds,
        values,
        float(noise),
        _unseen_errors(result) if finest else math.inf,
    )
    return _Run(row, points, field, on_coarser, result.notes)


def _unseen_errors(result: Solution | CriticalValue) -> np.ndarray:
    """The errors from the window, the cone and unfinished iterations, which no extrapolation removes."""
    if isinstance(result, CriticalValue):
        return result.errors
    origin: Any = result._origin
    return total(origin.method_terms(result.points))


def _nearby(solution: Solution, reach: np.ndarray) -> np.ndarray:
    """The values at each point and round it. Where a neighbour is outside the domain, the point stands in."""
    problem, points = solution.problem, solution.points[:, None]
    places = problem.box.wrap(points + 2 * reach * (2 * scattered(8 * problem.dimension, problem.dimension)[1:] - 1))
    if problem.domain is not None:
        places = np.where(problem.domain.holds(np.moveaxis(places, -1, 0))[..., None], places, points)
    return solution(np.concatenate([points, places], axis=1))


def _rows(
    runs: list[_Run],
    samples: list[Sample],
    truths: list[tuple[np.ndarray, np.ndarray]] | None,
    norm: str,
    notes: list[str],
) -> list[Row]:
    rows = [run.row for run in runs]
    fields = [run.field[where.index] for run, where in zip(runs, samples)]
    noises = [where.norm(norm, row.noise) for row, where in zip(rows, samples)]
    others = [values for values, _ in truths] if truths else [run.on_coarser for run in runs[1:]]
    sizes = [where.norm(norm, _gaps(a, b, bool(truths), notes)) for where, a, b in zip(samples, fields, others)]
    if not truths:
        return against_each_other(rows, sizes, noises)
    doubts = [where.norm(norm, bars) for where, (_, bars) in zip(samples, truths)]
    return against_exact(rows, sizes, list(zip(noises, doubts)))


def _gaps(values: np.ndarray, others: Any, exact: bool, notes: list[str]) -> np.ndarray:
    """The distances, with NaN for nodes that do not count."""
    gaps = distance(values, others)
    if np.isinf(gaps).any():
        notes.append(
            "At some nodes only one of the grid and `exact` is infinite. Leave them out with `region`."
            if exact
            else "Nodes that are infinite on only one of two grids are left out of the norm."
        )
    return np.where(np.isinf(values) & np.isinf(others) if exact else np.isinf(gaps) | np.isinf(values), np.nan, gaps)
