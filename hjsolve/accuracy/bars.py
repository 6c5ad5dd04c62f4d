"""The terms of an error bar that come from comparing fields on successive grids, each twice as fine as the last."""

import functools
import math

import numpy as np

from hjsolve.accuracy.extrapolation import remaining_error
from hjsolve.model.field import Field, distance
from hjsolve.model.grid import Box, Cells

COARSE_CELLS, COARSE_ORDER = 48, 3  # a higher order that rests on coarser grids than this may be luck
ROUNDING = 8 * np.finfo(float).eps  # per step, of the values' size. The steps' errors add up like a random walk
AT_A_KINK = 0.1  # of the latest change: where a kink costs the interpolant this much, the error is of first order


@functools.cache
def _offsets(dimension: int) -> np.ndarray:
    """In cells. None is whole, so that they do not line up with any grid."""
    steps = np.array([0.8, 1.7, 2.9] if dimension == 1 else [0.9, 2.1])
    lines = np.vstack([np.eye(dimension), np.ones((int(dimension > 1), dimension)) * 0.7])
    offsets = (steps[:, None, None] * lines).reshape(-1, dimension)
    return np.vstack([offsets, -offsets])


def neighbourhood(points: np.ndarray, spacing: np.ndarray, box: Box) -> np.ndarray:
    """Each point, then some within a few cells of it: shape (points, neighbours, dimension).

    At one point two grids can agree by accident. Over a neighbourhood they do not.
    """
    return np.concatenate([points[:, None], box.wrap(points[:, None] + _offsets(box.dimension) * spacing)], axis=1)


def largest_changes(values: list[np.ndarray]) -> list[np.ndarray]:
    """Over each neighbourhood, from one grid to the next. Values have the shape (points, neighbours)."""
    gaps = (distance(fine, coarse) for fine, coarse in zip(values, values[1:]))
    return [np.maximum(gap[:, 0], _largest_finite(gap)) for gap in gaps]


def _largest_finite(values: np.ndarray) -> np.ndarray:
    return np.max(abs(values), axis=-1, where=np.isfinite(values), initial=0)


def grid_terms(fields: list[Field], box: Box, cells: Cells, points: np.ndarray, order: int) -> dict[str, np.ndarray]:
    """For the first field, which is on the grid with these cells, from it and those on the next coarser grids."""
    near = neighbourhood(points, box.lengths / cells, box)
    values = [field(near.reshape(-1, box.dimension)).reshape(near.shape[:2]) for field in fields]
    changes, reached = largest_changes(values), np.isfinite(values[0][:, 0])

    size = _largest_finite(values[0]) + _largest_finite(fields[-1](box.sample(8)))  # rounding spreads everywhere
    rounding = ROUNDING * math.sqrt(max(cells)) * size
    kinks = fields[0].kink_error(points)
    order = min(order, COARSE_ORDER) if min(cells) < COARSE_CELLS else order
    orders = np.where(kinks > AT_A_KINK * changes[0] + rounding, 1, order)
    grid = remaining_error(changes, [2.0**k for k in range(len(fields))], orders, rounding)

    # Just beyond the last node that a grid reaches, "infinite" may be wrong on all of them.
    unreachable = np.isinf(values[0]).all(axis=1) & np.isinf(values[:3])[..., 0].all(axis=0)
    grid = np.where(reached, grid, np.where(unreachable, 0.0, np.inf))
    return {"grid": grid, "interpolation": kinks * reached, "rounding": rounding * reached}


def from_fields(fields: list[Field], box: Box, cells: Cells, points: np.ndarray, order: int) -> np.ndarray:
    return total(grid_terms(fields, box, cells, points, order))


def total(terms: dict[str, np.ndarray]) -> np.ndarray:
    return np.sum(list(terms.values()), axis=0)
