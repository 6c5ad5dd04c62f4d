"""Error bars from the differences between solutions on successive grids, each twice as fine as the last."""

import functools
import math

import numpy as np

from hjsolve.model.field import Field, distance
from hjsolve.model.grid import Box, Cells

SAFETY = 2.0
SLOWEST = 2**0.4  # the least fall per halving that is extrapolated from


@functools.cache
def _offsets(dimension: int) -> np.ndarray:
    steps = np.array([0.8, 1.7, 2.9] if dimension == 1 else [0.9, 2.1])
    lines = np.vstack([np.eye(dimension), np.ones((int(dimension > 1), dimension)) * 0.7])
    offsets = (steps[:, None, None] * lines).reshape(-1, dimension)
    return np.vstack([np.zeros(dimension), offsets, -offsets])


def neighbourhood(points: np.ndarray, spacing: np.ndarray, box: Box) -> np.ndarray:
    """Each point, then some within a few cells of it: shape (points, neighbours, dimension).

    At one point two grids can agree by accident. Over a neighbourhood they do not.
    """
    return box.wrap(points[:, None] + _offsets(box.dimension) * spacing)


def differences(values: list[np.ndarray]) -> list[np.ndarray]:
    """The largest change over each neighbourhood from one grid to the next. Values have shape (points, neighbours)."""
    found = []
    for fine, coarse in zip(values, values[1:]):
        gaps = distance(fine, coarse)
        found.append(np.maximum(gaps[:, 0], np.max(gaps, axis=1, where=np.isfinite(gaps), initial=0)))
    return found


def bar(changes: list[np.ndarray], order: int, noise: np.ndarray | float) -> np.ndarray:
    """The error of the finest grid, from two or three successive changes, the latest first.

    The changes still to come are summed as a geometric series. Its ratio is the last one seen, or the mean of the
    last two if that is slower, and slower still at high order.
    A change that fell faster than the scheme's order allows was luck, and is not believed.
    """
    with np.errstate(all="ignore"):
        earlier = changes[1:] if order == 1 else changes[1:2]  # first-order errors are the most erratic
        latest = np.max(
            [changes[0], *(change / 2 ** (k * (order + 0.5)) for k, change in enumerate(earlier, 1))], axis=0
        )
        latest = np.where(np.isfinite(changes[0] + changes[1]) & np.isinf(latest), changes[0] + changes[1], latest)
        ratios = np.array([np.where(b > noise, a / b, np.inf) for b, a in zip(changes, changes[1:])])
        ratios = np.fmin(ratios, 2.0**order)
        seen = np.minimum(ratios[0], np.sqrt(ratios[0] * ratios[-1]))
        ratio = np.clip(np.where(seen > 2, 2 * (seen / 2) ** 0.65, seen), SLOWEST, None)
        estimate = SAFETY * latest / (ratio - 1)
        # Changes that do not fall say nothing of the limit but their own size; twice running, not even that.
        stalled = ratios[0] < SLOWEST
        diverging = np.all(ratios < 1.15, axis=0) & (len(ratios) > 1) & (changes[0] > 1e10 * noise)
        return np.where(np.isfinite(latest) & ~diverging, np.where(stalled, 3 * estimate, estimate), np.inf) + noise


def from_fields(fields: list[Field], box: Box, cells: Cells, points: np.ndarray, order: int) -> np.ndarray:
    """The bars of the first field, which is on the grid with these cells, from it and the next coarser ones."""
    near = neighbourhood(points, box.lengths / cells, box)
    near[:, 0] = points
    values = [field(near.reshape(-1, box.dimension)).reshape(near.shape[:2]) for field in fields]
    at_large = fields[-1](box.sample(8))  # rounding anywhere spreads everywhere
    size = sum(np.max(abs(v), axis=-1, where=np.isfinite(v), initial=0) for v in (values[0], at_large))
    order = min(order, 3) if min(cells) < 48 else order  # a rate that rests on so coarse a grid may be luck
    found = bar(differences(values), order, 8 * np.finfo(float).eps * math.sqrt(max(cells)) * size)
    # Just beyond the last node that a grid reaches, "infinite" may be wrong on all of them.
    return np.where(
        np.isinf(values[0]).all(axis=1) & np.isinf(values[:3])[..., 0].all(axis=0),
        0.0,
        np.where(np.isinf(values[0][:, 0]), np.inf, found),
    )
