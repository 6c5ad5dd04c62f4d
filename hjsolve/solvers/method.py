"""What the accuracy layer needs to know of a solver."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hjsolve.model.field import Field
from hjsolve.model.grid import Cells
from hjsolve.model.problems import GridProblem

Doubt = Callable[[np.ndarray, float], np.ndarray]


def no_doubt(points: np.ndarray, time: float) -> np.ndarray:
    return np.zeros(len(points))


@dataclass(frozen=True, eq=False)
class Run:
    """The result on one grid.

    `doubt(points, elapsed time)` bounds the errors that comparing grids cannot show: those from the window, from
    the cone that stands for infinite data, and from unfinished iterations.
    """

    fields: Mapping[float, Field]  # by elapsed time; a stationary problem has the one key 0
    doubt: Doubt = no_doubt
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Aim:
    """What a solve is for, so that a method can size its window and stop its iterations."""

    points: np.ndarray
    times: tuple[float, ...]  # elapsed, increasing
    tolerance: float | None
    cells: Cells | None  # the grid, if the user chose it

    def negligible(self, variation: float, order: int) -> float:
        """An error well below the one that is aimed at, for a solution that varies by about so much."""
        if self.tolerance is not None:
            return max(self.tolerance / 30, 1e-13 * variation)
        return variation * max(0.02 * max(self.cells or (100,)) ** -float(order), 1e-12)

    def trial_cells(self, dimension: int) -> Cells:
        """A cheap grid to calibrate on."""
        return ({1: 96, 2: 32, 3: 16}.get(dimension, 8),) * dimension


class Method:
    """A solver, set up for one problem."""

    problem: GridProblem
    scheme: str
    order: int  # the best that the error bars may count on
    notes: list[str]
    bytes_per_node = 64
    growth = 1  # the work grows like cells ** (dimension + growth)
    stretch = 1.0  # nodes solved for, over nodes in the box

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        """Solve on the grid with these cells per axis, for the aim's times unless others are given."""
        raise NotImplementedError

    def memory(self, cells: Cells) -> float:
        return self.bytes_per_node * self.stretch * math.prod(float(n + 7) for n in cells)
