"""Obstacles placed inside cells for fast marching.

Blocking the nodes in an obstacle makes it a staircase, which paths must clear by more than a cell. So its outermost
nodes stay open, with a slowness that grows with their depth just fast enough that no path gains by entering.
"""

import numpy as np

from hjsolve.model.domain import Domain
from hjsolve.model.grid import Grid
from hjsolve.solvers.metric import Metric

DEPTH = 2  # cells


def soften(
    domain: Domain, grid: Grid, inside: np.ndarray, slowness: list[np.ndarray], metric: Metric
) -> tuple[list[np.ndarray], np.ndarray]:
    """The slownesses and the free nodes, with the rim of each obstacle opened."""
    rim, h = inside, grid.spacing.max()
    for k in list(range(grid.dimension)) * DEPTH:
        rim = rim | np.roll(rim, 1, k) | np.roll(rim, -1, k)
    nodes = grid.point(index := np.argwhere(rim & ~inside))
    feet = np.nan_to_num(domain.project(nodes), nan=np.inf)
    depth = np.linalg.norm(nodes - feet, axis=1)
    index, nodes, feet, depth = (a[depth <= DEPTH * h] for a in (index, nodes, feet, depth))
    normal = domain.normal(feet)
    # A thin wall stays shut, or it would leak.
    thick = ~np.any([domain.holds(domain.box.wrap(feet - k * h * normal).T) for k in np.arange(1, 4 * DEPTH)], axis=0)
    index, nodes, feet, depth, normal = (a[thick] for a in (index, nodes, feet, depth, normal))
    steps = h * np.eye(grid.dimension)[:, None]
    turning = np.array([domain.normal(feet + step) - domain.normal(feet - step) for step in steps]) / (2 * h)
    curvature = np.linalg.norm(turning, axis=(0, 2))
    # A flat wall ends in a corner, which paths would cut. This much stiffness makes up for the staircase there.
    penalty = 1 + np.where(curvature * domain.box.lengths.max() > 0.1, curvature * depth, 0.15 * (depth / h) ** 2)
    opened, where = inside.copy(), tuple(index.T)
    opened[where] = True
    found = [np.array(np.broadcast_to(s, grid.shape)) for s in slowness]
    for s, edge in zip(found, metric.slowness(domain.box.wrap(feet).T)):
        s[where] = edge * penalty
    return found, opened
