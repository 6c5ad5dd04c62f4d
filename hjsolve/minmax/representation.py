"""The paper's formulas in the Mane potential S^c. None of them looks at the time-dependent solution."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from hjsolve.accuracy.critical import require_level
from hjsolve.accuracy.options import Options, read_options
from hjsolve.analysis.facts import analyse
from hjsolve.errors import InputError
from hjsolve.geometry.intervals import ends_with_data, piece_holding, starting_points
from hjsolve.minmax import levels, line, scope
from hjsolve.minmax.result import Representation
from hjsolve.minmax.scope import Optimum, World
from hjsolve.model.convexity import ROUND
from hjsolve.model.field import distance
from hjsolve.model.problems import ActionProblem, EvolutionProblem, GridProblem, StationaryProblem
from hjsolve.solvers.window import Validity


def mane_potential(problem: StationaryProblem, points: Any = None) -> Representation:
    """The solution of a stationary problem on a line, by quadrature of the roots of H = level, with no grid."""
    options = read_options(problem, points)
    if not isinstance(problem, StationaryProblem) or problem.dimension != 1:
        raise InputError("Quadrature gives the potential of a stationary problem on a line only. Use `solve`.")
    analyse(problem.equation).require_convex("The Mane potential")
    notes, box, y = require_level(problem.equation, options), problem.box, options.aim.points
    starts = starting_points(problem.equation)
    turns = (-1, 0, 1) if box.periodic[0] else (0,)
    x = np.array([start + turn * box.lengths[0] for _, start, _ in starts for turn in turns]) + 0 * y
    costs = np.transpose([np.where(piece.holds(y), g, np.inf) for piece, _, g in starts for _ in turns])
    H, target = scope.extended(problem.hamiltonian, box), np.where(np.isfinite(costs), y, x)
    rounding = ROUND * (abs(problem.level) + np.abs(H.at(problem.samples, 0 * problem.samples)).max())
    (values, errors), (moved, _) = (
        line.potential(H, np.array(problem.level + n * rounding), x, target, 64) for n in (0, 1)
    )
    best = np.arange(len(y)), np.argmin(values + costs, axis=1)
    bars = (errors + distance(values, moved))[best]
    return Representation(
        problem, "mane-potential", y, (values + costs)[best], bars, minimisers=x[best][:, None], notes=tuple(notes)
    )


def duality(
    problem: ActionProblem,
    points: Any = None,
    *,
    tolerance: float | None = None,
    budget: float | None = None,
    executor: Executor | None = None,
) -> Representation:
    """sup over c > c_H of S^c(source, y) - ct, with the optimal c. It is the convex envelope of the action in t."""
    options = read_options(problem, points, tolerance=tolerance, budget=budget)
    scope.require("duality", problem)
    return evaluate_duality(problem, options, executor)


def evaluate_duality(
    problem: ActionProblem, options: Options, executor: Executor | None, widen: float = 0.0
) -> Representation:
    """With `widen`, the potentials are taken on a box with margins of that share of its size."""
    box, y, sources = problem.box, options.aim.points, scope.images(problem)
    margins = np.column_stack([box.lower - sources.min(axis=0), sources.max(axis=0) - box.upper]).clip(0)
    world = _world(problem, margins + widen * box.lengths[:, None], options)
    if problem.dimension > 1:
        formulas = levels.Formulas(world, options.aim.tolerance or 0.0, options.budget, executor)
        found = formulas.duality(sources, y)
        return Representation(
            problem, "duality", y, found.values, found.errors, found.levels, notes=(world.note, *formulas.notes)
        )
    joined = piece_holding(problem.equation, problem.source[0]).holds(y) | box.periodic[0]
    x = sources[:, 0] + 0 * y
    values, errors, best = line.Formulas(world).duality(x, np.where(joined[:, None], y, x))
    values, errors, best = (a[np.arange(len(y)), values.argmin(axis=1)] for a in (values, errors, best))
    return Representation(problem, "duality", y, np.where(joined, values, np.inf), errors, best, notes=(world.note,))


def min_max(
    problem: GridProblem,
    points: Any = None,
    *,
    tolerance: float | None = None,
    budget: float | None = None,
    executor: Executor | None = None,
) -> Representation:
    """inf over x, sup over c > c_H of g(x) + S^c - ct, in its initial, terminal, domain or exit form.

    With a domain, x runs over its boundary. The exit form also takes the infimum over the time, up to the problem's.
    """
    return evaluate("min-max", problem, read_options(problem, points, tolerance=tolerance, budget=budget), executor)


def max_min(
    problem: GridProblem,
    points: Any = None,
    *,
    tolerance: float | None = None,
    budget: float | None = None,
    executor: Executor | None = None,
) -> Representation:
    """`min_max` with the infimum and the supremum swapped, which can only lower it."""
    return evaluate("max-min", problem, read_options(problem, points, tolerance=tolerance, budget=budget), executor)


def evaluate(
    name: str, problem: GridProblem, options: Options, executor: Executor | None, widen: float = 0.0
) -> Representation:
    scope.require(name, problem)
    assert isinstance(problem, EvolutionProblem)
    needed, wide = _margins(problem, widen)
    world, found, notes = _optimum(name, problem, _world(problem, wide, options), options, executor)
    # If no path comes from beyond the box, the claim is taken on the box itself, whose critical value may be lower.
    if not widen and np.any(wide > needed) and problem.box.holds(found.minimisers).all():
        narrow = _world(problem, needed, options)
        if narrow.floor < world.floor - world.floor_error - narrow.floor_error:
            world, found, notes = _optimum(name, problem, narrow, options, executor)
        else:
            world = narrow
    errors, edge = found.errors, 1e-6 * world.box.lengths
    if problem.domain is None:
        cut = np.any((found.minimisers < world.box.lower + edge) | (found.minimisers > world.box.upper - edge), axis=1)
        if (cut := cut & np.any(found.minimisers != options.aim.points, axis=1)).any():
            errors, notes = (
                np.where(cut, np.inf, errors),
                [*notes, "Some minimisers lie at the edge of that box, so they may lie beyond it. Widen `bounds`."],
            )
    return Representation(
        problem,
        name,
        options.aim.points,
        found.values,
        errors,
        found.levels,
        None,
        found.minimisers,
        found.saddle,
        (world.note, *notes),
    )


def _world(problem: EvolutionProblem, margins: np.ndarray, options: Options) -> World:
    return World.of(problem, margins, options.aim.tolerance or 0.0, options.budget)


def _margins(problem: EvolutionProblem, widen: float) -> tuple[np.ndarray, np.ndarray]:
    """The margins that periodic axes need, and those that hold every x from which a characteristic may come."""
    box, H, data = problem.box, problem.forward, problem.data
    assert data is not None
    periodic, unit = np.array(box.periodic)[:, None], np.repeat(box.lengths[:, None], 2, axis=1)
    if problem.domain is not None:
        return unit * periodic / 2, unit * periodic / 2
    x = problem.samples
    travel = problem.time * H.velocity(x, data.slope(x))
    own = 1.2 * np.column_stack([travel.max(axis=1), -travel.min(axis=1)]).clip(0) + unit / 8
    analysis, rise = analyse(problem.equation), problem.time * abs(H.at(x, data.slope(x)))
    reach = analysis.reach.margins((problem.time,), np.append(data.at(x) - rise, data.at(x) + rise))
    most = unit * (8 if box.dimension == 1 else 1) / (4 if H.uses_x else 1)
    far = np.where(periodic, own, np.minimum(reach + unit / 8, most)) + widen * unit
    with np.errstate(all="ignore"):
        free = Validity(analysis, analysis.shape.likely, data.slope).widest(0 * unit, far * ~periodic)
    return far * periodic, far * periodic + free


def _optimum(
    name: str, problem: EvolutionProblem, world: World, options: Options, executor: Executor | None
) -> tuple[World, Optimum, list[str]]:
    y, tolerance = options.aim.points, options.aim.tolerance or 0.0
    if problem.dimension > 1:
        formulas = levels.Formulas(world, tolerance, options.budget, executor)
        return world, formulas.representation(y, name == "max-min"), formulas.notes
    ends = None
    if problem.domain is not None:
        known = ends_with_data(problem.equation)
        ends = np.transpose([np.where(piece.holds(y), x, np.nan) for piece, x, _ in known])
    for nodes in (24, 96, 384):
        search = line.Formulas(world, nodes)
        found = (search.min_max if name == "min-max" else search.max_min)(y[:, 0], ends)
        if ends is not None or found.errors.max() <= tolerance:
            break
    return world, found, []
