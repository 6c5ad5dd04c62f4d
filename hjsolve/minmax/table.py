"""Optimise over x and c in a table: S^c(x) - ct as a function of x, for each of a run of evenly spaced levels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hjsolve.geometry.boundary import boundary_points
from hjsolve.minmax.scope import World
from hjsolve.model.domain import Domain
from hjsolve.model.search import dips, peak, polish

Table = Callable[[np.ndarray], np.ndarray]  # points as rows -> one row of values for each level
Reduce = Callable[[np.ndarray], np.ndarray]  # those rows -> one value for each point


@dataclass(frozen=True, eq=False)
class Found:
    value: float
    place: float  # of the best level, as a fractional row of the table
    rivals: np.ndarray  # the best x, then others that an error in the table could make the best
    excess: np.ndarray  # by how much each is worse
    slack: float  # the error of the searches
    interpolation: float  # that of the curve through the levels
    swapped: float  # the value with inf and sup the other way round, as far as this table shows


def at_point(point: np.ndarray, table: Table) -> Found:
    value, place, last = (float(a[0]) for a in peak(table(point[None])))
    return Found(value, place, point[None], np.zeros(1), 0.0, last, value)


def _supremum(rows: np.ndarray) -> np.ndarray:
    return peak(rows)[0]


def _at_level(place: float) -> Reduce:
    """The curve through the five levels nearest to a place among them, evaluated there."""

    def interpolate(rows: np.ndarray) -> np.ndarray:
        first = int(np.clip(round(place) - 2, 0, len(rows) - 5))
        five = rows[first : first + 5]
        weights = np.linalg.solve(np.vander(np.arange(5.0)).T, np.vander([place - first], 5)[0])
        return np.where(np.isfinite(five).all(axis=0), weights @ np.nan_to_num(five, posinf=0), np.inf)

    return interpolate


class Starts:
    """The places x at which a path may start: the boundary of the domain, or else the whole box."""

    def __init__(self, world: World) -> None:
        assert world.data is not None
        self.box, self.data = world.box, world.data
        self.domain = None if world.domain is None else Domain(world.domain, world.box)
        self.grid = world.box.grid({2: 96, 3: 24}.get(world.box.dimension, 10))
        self.points = self.grid.points() if self.domain is None else boundary_points(self.domain, self.grid)

    def _settle(self, x: np.ndarray) -> np.ndarray:
        return self.box.wrap(x) if self.domain is None else self.domain.project(x)

    def _totals(self, table: Table, x: np.ndarray) -> np.ndarray:
        known = np.nan_to_num(x)
        return np.nan_to_num(table(known) + self.data.at(known.T) + 0 * x[:, 0], nan=np.inf, posinf=np.inf)

    def _infimum(
        self, table: Table, reduce: Reduce, scan: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, float, float]:
        """The minimiser, the minimum and its error. A free search also starts from y, where S^c has a kink."""
        values = reduce(scan)
        starts = self.points[[np.argmin(values)]]
        if self.domain is None:
            starts = np.vstack([y, self.points[np.unique(dips(values.reshape(1, *self.grid.shape), 2))]])

        def total(_: np.ndarray, z: np.ndarray) -> np.ndarray:
            return reduce(self._totals(table, self._settle(z.reshape(-1, len(y))))).reshape(z.shape[:2])

        x, found, spread = polish(total, starts, self.grid.spacing, 2.5)
        if not found.min() < values.min():
            return self.points[np.argmin(values)], float(values.min()), float(spread.max())
        return self._settle(x)[np.argmin(found)], float(found.min()), float(spread[np.argmin(found)])

    def _rivals(self, x: np.ndarray, value: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ranked = np.argsort(values)[: 1 + len(values) // (4 if self.domain is not None else 50)]
        ranked = ranked[np.isfinite(values[ranked])][:: 1 + len(ranked) // 24]
        return np.vstack([x, self.points[ranked]]), np.append(0, values[ranked] - value).clip(0)

    def min_max(self, y: np.ndarray, table: Table) -> Found:
        scan = self._totals(table, self.points)
        x, value, spread = self._infimum(table, _supremum, scan, y)
        _, place, last = (float(a[0]) for a in peak(self._totals(table, x[None])))
        swapped = self._infimum(table, _at_level(place), scan, y)[1]
        return Found(value, place, *self._rivals(x, value, _supremum(scan)), spread, last, swapped)

    def max_min(self, y: np.ndarray, table: Table) -> Found:
        """The inner infimum has kinks in c, so it is the potentials that are interpolated, and not it."""
        scan = self._totals(table, self.points)
        own = scan if self.domain is not None else np.hstack([scan, self._totals(table, y[None])])
        places = np.linspace(0, len(scan) - 1, 128 * (len(scan) - 1) + 1)
        contenders = own[:, own.min(axis=0) <= own.min(axis=1).max()]
        curve = np.array([_at_level(place)(contenders).min() for place in places])
        place = float(places[top := int(np.argmax(curve))])
        x, value, spread = self._infimum(table, _at_level(place), scan, y)
        near = curve[max(top - 1, 0) : top + 2]
        slack = spread + abs(value - curve[top]) + np.ptp(near) if np.isfinite(near).all() else 0.0
        last, swapped = float(peak(self._totals(table, x[None]))[2][0]), self._infimum(table, _supremum, scan, y)[1]
        return Found(value, place, *self._rivals(x, value, _at_level(place)(scan)), slack, last, swapped)
