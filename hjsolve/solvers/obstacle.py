"""Walls placed inside cells.

Blocking every node beyond a curved wall makes it a staircase, which paths must clear by more than a cell. So the
outermost nodes beyond it stay open.
"""

from dataclasses import dataclass

import numpy as np

from hjsolve.analysis.metric import Metric
from hjsolve.model.domain import Domain
from hjsolve.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Rim:
    """Nodes just outside the domain, one entry for each."""

    index: np.ndarray
    feet: np.ndarray
    depth: np.ndarray
    curvature: np.ndarray  # of the wall; 0 where it is flat


def find_rim(domain: Domain, grid: Grid, inside: np.ndarray, cells: float) -> Rim:
    """The nodes within so many cells of the domain, except in walls so thin that they would leak."""
    near, h = inside, grid.spacing.max()
    for k in 2 * list(range(grid.dimension)):
        near = near | np.roll(near, 1, k) | np.roll(near, -1, k)
    nodes = grid.point(index := np.argwhere(near & ~inside))
    feet = np.nan_to_num(domain.project(nodes), nan=np.inf)
    depth = np.linalg.norm(nodes - feet, axis=1)
    index, feet, depth = (a[depth <= cells * h] for a in (index, feet, depth))
    normal = domain.normal(feet)
    thick = ~np.any([domain.holds((feet - k * h * normal).T) for k in range(1, 8)], axis=0)
    index, feet, depth = (a[thick] for a in (index, feet, depth))
    steps = h * np.eye(grid.dimension)[:, None]
    turning = np.array([domain.normal(feet + step) - domain.normal(feet - step) for step in steps]) / (2 * h)
    curvature = np.linalg.norm(turning, axis=(0, 2))
    return Rim(index, feet, depth, np.where(curvature * domain.box.lengths.max() > 0.1, curvature, 0.0))


def soften(
    domain: Domain, grid: Grid, inside: np.ndarray, slowness: list[np.ndarray], metric: Metric
) -> tuple[list[np.ndarray], np.ndarray]:
    """For fast marching: the slownesses and the free nodes, with the rim just slow enough that no path gains by it."""
    rim = find_rim(domain, grid, inside, 2)
    # A flat wall ends in a corner, which paths would cut. This much stiffness makes up for the staircase there.
    penalty = 1 + np.where(rim.curvature > 0, rim.curvature * rim.depth, 0.15 * (rim.depth / grid.spacing.max()) ** 2)
    opened, where = inside.copy(), tuple(rim.index.T)
    opened[where] = True
    found = [np.array(np.broadcast_to(s, grid.shape)) for s in slowness]
    for s, edge in zip(found, metric.slowness(domain.box.wrap(rim.feet).T)):
        s[where] = edge * penalty
    return found, opened
