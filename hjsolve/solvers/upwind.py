"""The stationary equation on a line, by an upwind march from each source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hjsolve.errors import InputError
from hjsolve.geometry.boundary import NO_BOUNDARY
from hjsolve.model.convexity import ROUND, Line
from hjsolve.model.field import Field, GridField, Least, distance
from hjsolve.model.grid import Box, Cells
from hjsolve.model.inputs import require_finite
from hjsolve.model.problems import ActionProblem, GridProblem, StationaryProblem
from hjsolve.solvers.method import Method, Run

# The integral over each of the five cells of the quintic through six nodes.
_CELL = np.linalg.solve(
    np.vander(np.arange(6.0), increasing=True).T,
    np.diff(np.arange(6.0) ** np.arange(1, 7)[:, None]) / np.arange(1, 7)[:, None],
).T


def _interval(a: float, b: float) -> Box:
    return Box(np.array([a]), np.array([b]), (False,))


def pieces(problem: GridProblem) -> list[Box]:
    """The intervals that paths on a line are confined to."""
    if problem.domain is not None and any(problem.box.periodic):
        raise InputError(
            "A domain on a circle is a set of intervals. Drop `periodic`, and give `bounds` that hold them."
        )
    ends = [(problem.box.lower[0], problem.box.upper[0])] if problem.domain is None else problem.domain.intervals
    return [_interval(a, b) for a, b in ends]


def piece_holding(problem: GridProblem, x: float) -> Box:
    return min(pieces(problem), key=lambda box: max(box.lower[0] - x, x - box.upper[0]))


def ends_with_data(problem: GridProblem) -> list[tuple[Box, float, float]]:
    """Each boundary point of a domain on a line: its interval, its place, and the data there."""
    assert problem.domain is not None and problem.data is not None
    ends = [
        (box, float(x))
        for box in pieces(problem)
        for x in (box.lower[0], box.upper[0])
        if problem.domain.is_boundary(x)
    ]
    if not ends:
        raise InputError(NO_BOUNDARY)
    places = np.array([[x for _, x in ends]])
    require_finite(values := problem.data.at(places), places, "data")
    return [(box, x, float(g)) for (box, x), g in zip(ends, values)]


def starting_points(problem: GridProblem) -> list[tuple[Box, float, float]]:
    """Where paths on a line may start, listed like `ends_with_data`: the sources, or else those ends."""
    if isinstance(problem, ActionProblem):
        places = problem.source
    elif isinstance(problem, StationaryProblem) and problem.sources is not None:
        places = problem.sources[:, 0]
    else:
        return ends_with_data(problem)
    return [(piece_holding(problem, x), x, 0.0) for x in places]


@dataclass(frozen=True, eq=False)
class _Ray(Field):
    """A function of the distance from `start` in the direction `side`, which may go round a circle."""

    profile: GridField
    start: float
    side: int
    period: float
    cost: float

    def _along(self, points: np.ndarray) -> np.ndarray:
        along = self.side * (points - self.start)
        return along % self.period if self.period else along

    def __call__(self, points: np.ndarray) -> np.ndarray:
        along, finite = self._along(points), np.isfinite(self.profile.values).sum()
        slack = 1e-12 * self.profile.grid.box.lengths[0]
        reached = (along >= -slack) & (along <= (finite - 1) * self.profile.grid.spacing + slack)
        return np.where(reached[:, 0], self.cost + self.profile(along), np.inf)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.side * self.profile.gradient(self._along(points))


class Upwind(Method):
    """Away from a source the slope is the root of H = level whose characteristic points away from it.

    Order 1 is the monotone scheme H(x_i, (u_i - u_(i-1))/h) = level. Order 6 takes each rise from six nodes.
    """

    problem: StationaryProblem
    bytes_per_node, growth = 400, 0

    def __init__(self, problem: StationaryProblem, scheme: str) -> None:
        self.problem, self.scheme, self.order, self.notes = problem, scheme, 1 if scheme == "monotone" else 6, []
        self.period = float(problem.box.lengths[0]) * problem.box.periodic[0]
        starts = starting_points(problem)
        rays = [
            (x, side, self.period or side * (end[0] - x), g)
            for box, x, g in starts
            for side, end in ((-1, box.lower), (1, box.upper))
        ]
        self.rays = [ray for ray in rays if ray[2] > 1e-11 * problem.box.lengths[0]]

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        ours, upper = (Least([self._march(*ray, max(cells[0], 5), nudge) for ray in self.rays]) for nudge in (0, 1))
        return Run({0.0: ours}, lambda points, time: distance(ours(points), upper(points)))

    def _march(self, start: float, side: int, length: float, cost: float, cells: int, nudge: int) -> Field:
        """With `nudge`, an upper bound: it allows for rounding at a double root, and for singular slopes between
        nodes.
        """
        grid, box, level = _interval(0, length).grid(cells), self.problem.box, self.problem.level
        x = box.wrap(start + side * grid.points()).T
        line = Line.axis(self.problem.hamiltonian, x, 0, side)
        slopes = line.root(level + nudge * ROUND * (abs(level) + abs(line.value(0.0)))) * np.ones(grid.shape)
        # Where a rate vanishes at one node the slope is infinite there, yet may be integrable. It is taken just before.
        lone = np.flatnonzero(np.isinf(slopes[1:]) & np.isfinite(slopes[:-1])) + 1
        slopes[lone] = Line.axis(line.H, box.wrap(x.T[lone] - side * grid.spacing / 6).T, 0, side).root(level)
        reached = np.logical_and.accumulate(np.isfinite(slopes[1:])).sum()
        if self.scheme == "monotone" or reached < 6:
            rises = slopes[1 : reached + 1]
        else:
            first = int(not np.isfinite(slopes[0]))  # a slope that is infinite at the source alone may be integrable
            windows = np.lib.stride_tricks.sliding_window_view(slopes[first : reached + 1], 6)
            rises = np.concatenate(
                [slopes[1 : 1 + first], _CELL[:2] @ windows[0], windows @ _CELL[2], _CELL[3:] @ windows[-1]]
            )
            roughness = np.pad(abs(np.diff(windows, 5, axis=1)[:, 0]), (2 + first, 2), "edge")
            rises = rises + nudge * 0.3 * np.minimum(roughness, np.pad(abs(np.diff(roughness)), (0, 1), "edge") * 4)
        values = np.full(grid.shape, np.inf)
        values[: reached + 1] = grid.spacing[0] * np.concatenate([[0], np.cumsum(rises, dtype=np.longdouble)])
        return _Ray(GridField(grid, values), start, side, self.period, cost)
