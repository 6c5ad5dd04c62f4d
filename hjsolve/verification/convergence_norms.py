"""Norms of the difference between a grid solution and a reference, over a region."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjsolve.errors import InputError
from hjsolve.model.grid import Grid
from hjsolve.model.inputs import function_of_x
from hjsolve.model.problems import GridProblem

NORMS = ("max", "l1", "rms")


@dataclass(frozen=True, eq=False)
class Sample:
    """The nodes of a grid at which errors count, each standing for a volume."""

    index: np.ndarray  # into the flattened grid
    points: np.ndarray
    volumes: np.ndarray

    def norm(self, name: str, sizes: Any) -> float:
        """The norm of sizes at the points. A NaN leaves its point out."""
        sizes = np.broadcast_to(sizes, self.volumes.shape)
        kept = ~np.isnan(sizes)
        sizes, volumes = sizes[kept], self.volumes[kept]
        largest = float(sizes.max()) if kept.any() else math.nan
        if name == "max" or not 0 < largest < math.inf:
            return largest
        if name == "l1":
            return largest * float((sizes / largest) @ volumes)
        return largest * math.sqrt(np.mean((sizes / largest) ** 2))


def sample(problem: GridProblem, grid: Grid, region: Any, most: float = math.inf) -> Sample:
    """The nodes in the domain and the region; every second, fourth, ... on each axis if there are more than `most`."""
    stride = 1
    while math.prod(math.ceil(n / stride) for n in grid.shape) > most:
        stride *= 2
    mesh = np.meshgrid(*(np.arange(0, n, stride) for n in grid.shape), indexing="ij")
    places = np.stack(mesh, axis=-1).reshape(-1, grid.dimension)
    points = problem.box.wrap(grid.point(places))
    kept = np.ones(len(points), bool) if region is None else _within(problem, region, points)
    if problem.domain is not None:
        kept &= problem.domain.holds(points.T)
    if not kept.any():
        raise InputError(
            f"No node of the grid of {grid.shape} nodes lies in the region and the domain. "
            "`region` is a condition, or a formula that is negative where errors count."
        )
    ends = ((places == 0) | (places == np.array(grid.shape) - 1)) & ~np.array(grid.periodic)
    volumes = np.prod(grid.spacing * stride * np.where(ends, 0.5, 1), axis=1)
    return Sample(np.ravel_multi_index(tuple(places[kept].T), grid.shape), points[kept], volumes[kept])


def _within(problem: GridProblem, region: Any, points: np.ndarray) -> np.ndarray:
    if isinstance(region, np.ndarray) and region.dtype == bool:
        region = 0.5 - region
    formula = function_of_x(region, "region", problem.box, problem.parameters, "xt")
    time = getattr(problem, "reported_time", 0.0)
    values = formula.at(points.T, t=time)
    # A condition evaluates to 0 or 1, and so is never negative.
    return values > 0.5 if np.isin(values, (0, 1)).all() else values < 0
