"""The Hopf-Lax formula V(t, y) = inf over x of g(x) + t L((y - x)/t), for H = H(p)."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.accuracy.options import read_options
from hjsolve.analysis.facts import analyse
from hjsolve.minmax import scope
from hjsolve.minmax.legendre import transform
from hjsolve.minmax.result import Representation
from hjsolve.model.field import distance
from hjsolve.model.problems import ActionProblem, EvolutionProblem, GridProblem
from hjsolve.model.search import dips, polish

Family = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # parameters -> velocities and their costs L


def hopf_lax(problem: GridProblem, points: Any = None) -> Representation:
    """The Hopf-Lax formula and its minimiser, for an initial, terminal or action problem."""
    rows = read_options(problem, points).aim.points
    scope.require("hopf-lax", problem)
    assert isinstance(problem, EvolutionProblem)
    if isinstance(problem, ActionProblem):
        starts = scope.images(problem)
        velocities = (rows[:, None] - starts) / problem.time
        costs = problem.time * _by_velocity(problem)(velocities)[1]
        values, ends = costs.min(axis=1), starts[costs.argmin(axis=1)]
        errors = 1e-12 * np.nan_to_num(abs(values), posinf=0) + 1e-14
    else:
        parts = []
        for start in range(0, len(rows), 256):
            parts.append(_infimum(problem, rows[start : start + 256]))
            work.tick(start / len(rows))
        values, errors, ends = map(np.concatenate, zip(*parts))
    return Representation(problem, "hopf-lax", rows, values, errors, minimisers=ends)


def _by_velocity(problem: EvolutionProblem) -> Family:
    H, x = problem.forward, problem.box.lower[:, None]
    return lambda v: (v, transform(H, x, v.reshape(-1, H.dimension).T).reshape(v.shape[:-1]))


def _by_momentum(problem: EvolutionProblem) -> Family:
    """Velocities as dH/dp. These reach the rim of L's domain exactly, where a search in v would stall."""
    H, x = problem.forward, problem.box.lower

    def family(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v = np.moveaxis(H.velocity(x, np.moveaxis(p, -1, 0)), 0, -1)
        with np.errstate(all="ignore"):
            product = np.sum(p * v, axis=-1)
            return v, product - H.at(x, np.moveaxis(p, -1, 0)) + 8e-16 * abs(
                product
            )  # rounding must not look like a gain

    return family


def _infimum(problem: EvolutionProblem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    assert problem.data is not None
    H, box = problem.forward, problem.box
    scale = analyse(problem.equation).slope_scale
    momenta = scale * np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=box.dimension)))
    speeds = H.velocity(box.lower, momenta.T).T
    reach = np.maximum(1.1 * abs(speeds - speeds[0]).max(axis=0), 1e-9 * abs(speeds).max() + 1e-300)
    found = [_search(problem, points, _by_velocity(problem), speeds[0], reach)]
    if not np.isfinite(_by_velocity(problem)(speeds[0] + 64 * reach * momenta / scale)[1]).all():
        found.append(_search(problem, points, _by_momentum(problem), 0 * reach, scale + 0 * reach))
    values, errors, ends = map(np.array, zip(*found))
    best, columns = np.argmin(values, axis=0), np.arange(len(points))
    return values[best, columns], errors[best, columns], ends[best, columns]


def _search(
    problem: EvolutionProblem, points: np.ndarray, family: Family, centre: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The infimum is not convex, so scan at six scales, and polish every dip that could be the lowest."""
    data, box, d = problem.data, problem.box, problem.dimension
    assert data is not None

    def total(y: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        v, cost = family(parameters)
        with np.errstate(all="ignore"):
            value = data.at(box.repeat(np.moveaxis(y[:, None] - problem.time * v, -1, 0))) + problem.time * cost
        return np.where(np.isnan(value), np.inf, value)

    side = {1: 1025, 2: 49, 3: 15}.get(d, 7)
    lattice = np.indices([side] * d).reshape(d, -1).T * 2 / (side - 1) - 1
    scans = [centre + lattice * reach * 4.0**k for k in range(-2, 4)]
    kept = 3 if d == 1 else 2
    starts = np.hstack([scan[dips(total(points, scan[None]).reshape(-1, *[side] * d), kept)] for scan in scans])
    radii = np.tile(np.repeat(4.0 ** np.arange(-2, 4), kept), len(points))[:, None] * reach * 2 / (side - 1)
    owner = np.repeat(np.arange(len(points)), starts.shape[1])
    x, values, spread = polish(lambda rows, q: total(points[owner[rows]], q), starts.reshape(-1, d), radii, 1.5)
    alive = _contenders(
        x.reshape(starts.shape),
        values.reshape(len(points), -1),
        spread.reshape(len(points), -1),
        radii[:kept].min(axis=0),
    )
    owner, x, radii = owner[alive], x[alive], radii[alive] / 10
    x, first, _ = polish(lambda rows, q: total(points[owner[rows]], q), x, radii, 12 if d == 1 else 7)
    x, values, spread = polish(
        lambda rows, q: total(points[owner[rows]], q), x, radii * (1e-11 if d == 1 else 1e-2), 1 if d == 1 else 9, 1
    )
    best = np.lexsort((values, owner))[np.searchsorted(owner, np.arange(len(points)))]
    ends = points - problem.time * family(x[best])[0]
    # A restart that still gains shows a crease; a search that runs off, or stops where the data ends, shows no minimum.
    errors = (
        2 * spread[best]
        + 2 * distance(first[best], values[best]) * (d > 1)
        + 3e-14
        * (abs(values[best]) + np.abs(data.at(points.T)) + np.sum(abs(data.slope(box.repeat(ends.T)).T * ends), axis=1))
    )
    edge = ~np.isfinite(
        data.at(box.repeat(np.moveaxis(ends[:, None] + 1e-4 * box.lengths * np.vstack([np.eye(d), -np.eye(d)]), -1, 0)))
    ).all(axis=1)
    runaway = np.any(
        abs(ends - points) > 1e4 * (box.lengths + problem.time * abs(family(centre + reach[None])[0])), axis=1
    )
    return values[best], np.where(edge | runaway | ~np.isfinite(values[best]), np.inf, errors), ends


def _contenders(x: np.ndarray, values: np.ndarray, spread: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Which of each point's candidates could still win, and are not copies of a better one."""
    rank = np.argsort(np.argsort(values, axis=1, kind="stable"), axis=1)
    copies = np.all(abs(x[:, :, None] - x[:, None]) < near, axis=-1) & (rank[:, None] < rank[:, :, None])
    with np.errstate(invalid="ignore"):
        return np.ravel(
            (rank == 0)
            | (values - 3 * spread <= values.min(axis=1, keepdims=True)) & ~copies.any(axis=2) & np.isfinite(values)
        )
