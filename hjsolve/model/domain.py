"""The geometry of a domain given as the set where a formula is negative. The formula need not be a distance."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hjsolve.errors import InputError
from hjsolve.formulas.formula import Components, Formula
from hjsolve.model.grid import Box, Grid


def _bisect(inside: Callable[[np.ndarray], np.ndarray], inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    for _ in range(52):
        middle = (inner + outer) / 2
        within = inside(middle)[:, None]
        inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
    return inner


@dataclass(frozen=True, eq=False)
class Domain:
    formula: Formula
    box: Box

    def __post_init__(self) -> None:
        if not any(np.any(self.level(self.box.sample(count).T) < 0) for count in (512, 200_000)):
            raise InputError(
                "The domain is empty in the box: it is the set where `domain` is negative. Check its sign."
            )

    def __str__(self) -> str:
        return self.formula.text

    def level(self, x: Components) -> np.ndarray:
        """The formula, repeated along periodic axes."""
        return self.formula.at(self.box.repeat(x))

    @functools.cached_property
    def slack(self) -> float:
        """Values this small count as zero, so that rounding does not decide what is on the boundary."""
        return 1e-13 * float(np.median(np.abs(self.level(self.box.sample(512).T))))

    def holds(self, x: Components) -> np.ndarray:
        """Whether x is in the closure."""
        return self.level(x) <= self.slack

    def interior(self, x: Components) -> np.ndarray:
        return self.level(x) < -self.slack

    def nodes(self, grid: Grid) -> np.ndarray:
        """Which nodes are in the closure. A wall or gap thinner than a cell is given the nearest node."""
        values = self.level(grid.mesh())
        inside = values <= self.slack
        for sign in (-1, 1):  # gaps first: where both are thin, a wall must not leak
            for index in self._slivers(grid, sign * values, sign):
                inside[tuple(index.T)] = sign < 0
        return inside

    def _slivers(self, grid: Grid, values: np.ndarray, sign: int) -> list[np.ndarray]:
        """Nodes at negative peaks of sign * formula along a grid line, where it turns positive between the nodes."""
        found = []
        for k in range(grid.dimension):
            before, after = np.roll(values, 1, k), np.roll(values, -1, k)
            peak = (values < -self.slack) & (values > before) & (values >= after) & (3 * values > before + after)
            if not grid.periodic[k]:
                np.moveaxis(peak, k, 0)[[0, -1]] = False
            index = np.argwhere(peak)
            centre, step = grid.point(index), grid.spacing * (np.arange(grid.dimension) == k)
            for _ in range(8 if len(index) else 0):
                trial = centre[:, None] + step * np.linspace(-1, 1, 9)[:, None]
                best = np.argmax(sign * self.level(np.moveaxis(trial, -1, 0)), axis=1)
                centre, step = trial[np.arange(len(trial)), best], step / 4
            found.append(index[sign * self.level(centre.T) > self.slack])
        return found

    def crossings(self, grid: Grid) -> np.ndarray:
        """The points, as rows, where the boundary crosses the lines of the grid."""
        inside, found = self.interior(grid.mesh()), []
        for k in range(grid.dimension):
            change = inside != np.roll(inside, -1, k)
            if not grid.periodic[k]:
                np.moveaxis(change, k, 0)[-1] = False
            index = np.argwhere(change)
            here, there = grid.point(index), grid.point(index + (np.arange(grid.dimension) == k))
            first = inside[tuple(index.T)][:, None]
            found.append(
                _bisect(lambda x: self.level(x.T) < 0, np.where(first, here, there), np.where(first, there, here))
            )
        return np.vstack(found)

    def normal(self, points: np.ndarray) -> np.ndarray:
        """Inward unit normals at points of the boundary, as rows; zero where the formula is flat."""
        slope = self.formula.slope(self.box.wrap(points).T).T
        length = np.linalg.norm(slope, axis=1, keepdims=True)
        return -np.divide(slope, length, out=np.zeros_like(slope), where=(length > 0) & (length < np.inf))

    def project(self, points: np.ndarray) -> np.ndarray:
        """Move points that are near the boundary onto it by Newton's method; NaN where that fails."""
        with np.errstate(all="ignore"):
            for _ in range(6):
                slope = self.formula.slope(self.box.wrap(np.nan_to_num(points)).T).T
                step = slope * (self.level(np.nan_to_num(points).T) / np.sum(slope**2, axis=1))[:, None]
                points = points - step
            settled = np.all(abs(step) < 1e-9 * self.box.lengths, axis=1) & self.box.holds(points)
        return np.where(settled[:, None], points, np.nan)

    def feet(self, points: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The nearest boundary point to each point, from the nearest of some `samples` of the boundary."""
        from scipy.spatial import KDTree

        box = self.box
        tree = KDTree(box.wrap(samples) - box.lower, boxsize=np.where(box.periodic, box.lengths * (1 + 1e-14), 0))
        feet = points + box.offset(samples[tree.query(box.wrap(points) - box.lower)[1]], points)
        for _ in range(4):
            normal = self.normal(feet)
            trial = self.project(points - normal * np.sum((points - feet) * normal, axis=1, keepdims=True))
            nearer = np.linalg.norm(points - trial, axis=1) < np.linalg.norm(points - feet, axis=1)
            feet = np.where(nearer[:, None], trial, feet)
        return feet

    @functools.cached_property
    def intervals(self) -> list[tuple[float, float]]:
        """On a line: the components of the domain within the box, in order."""
        line = Box(self.box.lower, self.box.upper, (False,))
        cuts = np.sort(self.crossings(line.grid(2**16))[:, 0])
        ends = np.concatenate([line.lower, cuts, line.upper])
        long = np.diff(ends) > 1e-12 * line.lengths
        inside = self.interior([(ends[:-1] + ends[1:]) / 2]) & long
        return [(float(a), float(b)) for a, b in zip(ends[:-1][inside], ends[1:][inside])]

    def is_boundary(self, x: float) -> bool:
        """On a line: whether an end of one of the `intervals` is the domain's, and not only the box's."""
        at_box = min(abs(x - self.box.lower[0]), abs(x - self.box.upper[0])) < 1e-12 * self.box.lengths[0]
        return not at_box or bool(self.level([x]) > -1e3 * self.slack)
