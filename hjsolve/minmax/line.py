"""The formulas on a line, where S^c(x, y) is the integral from x to y of a root of H = c."""

import functools
from collections.abc import Callable

import numpy as np

from hjsolve import work
from hjsolve.minmax.scope import Optimum, World
from hjsolve.model.convexity import ROUND, Line, least
from hjsolve.model.field import distance
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.search import dips, golden, integrate, peak, polish
from hjsolve.solvers.cone import first_slopes

DEEP, HIGH = np.log(1e-15), np.log(1e8)  # the range of log((c - floor)/energy) that is searched


def potential(
    H: Hamiltonian, level: np.ndarray, x: np.ndarray, y: np.ndarray, panels: int = 8
) -> tuple[np.ndarray, np.ndarray]:
    """S^level(x, y) for arrays of one shape, by adaptive quadrature, and its error."""
    side, levels = np.where(y < x, -1.0, 1.0).ravel(), np.ravel(level * np.ones(x.shape))

    def slope(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        return Line.axis(H, [z], 0, side[rows]).root(levels[rows]) * np.ones(z.shape)

    values, errors = integrate(slope, np.minimum(x, y).ravel(), np.maximum(x, y).ravel(), 1e-12, panels)
    return values.reshape(x.shape), errors.reshape(x.shape)


class Formulas:
    """Searches use a fixed rule, split where the integrand can have a kink;
    the value found is then taken adaptively.
    """

    def __init__(self, world: World, nodes: int = 24) -> None:
        self.world, self.H, self.t, self.floor = world, world.H, world.time, world.floor
        self.lower, self.upper = float(world.box.lower[0]), float(world.box.upper[0])
        self.axis = np.linspace(self.lower, self.upper, 2049)
        middle = np.array([(self.lower + self.upper) / 2])
        p = first_slopes(self.H, middle, np.full((1, 2), (self.upper - self.lower) / self.t))[0] * [-1, 1]
        self.energy = float(np.nanmax(np.abs(self.H.at([middle], [p]) - self.floor))) or 1.0
        self.rule = np.polynomial.legendre.leggauss(nodes)

    def level(self, u: np.ndarray) -> np.ndarray:
        return self.floor + self.energy * np.exp(u)

    def supremum(
        self, f: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], rounds: int = 50
    ) -> tuple[np.ndarray, ...]:
        """The supremum over c of a concave f(c), its error, and the level."""

        def value(u: np.ndarray) -> np.ndarray:
            work.tick(0.0)
            return f(self.level(u))

        u, values, gaps = golden(value, np.full(shape, DEEP), np.full(shape, HIGH), rounds)
        level = np.where(u < np.log(1e-11), self.floor, self.level(u))
        rounding = (self.world.floor_error + ROUND * abs(level) + 1e-14 * self.energy) * self.t
        endless = np.isinf(values) | (u > HIGH - 0.01)
        return (
            np.where(endless, np.inf, values),
            np.where(endless, 0.0, gaps + rounding),
            np.where(endless, np.inf, level),
        )

    def duality(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """sup over c of S^c(x, y) - ct, its error, and the level."""
        values, errors, levels = self.supremum(lambda c: potential(self.H, c, x, y)[0] - c * self.t, x.shape)
        finite = np.where(np.isfinite(levels), levels, self.floor) + self.energy * np.exp(DEEP)
        near, far = (potential(self.H, finite + nudge * self.world.floor_error, x, y, 64) for nudge in (0, 1))
        checked = distance(near[0] - finite * self.t, values) + near[1] + distance(near[0], far[0])
        return values, errors + np.where(np.isfinite(values), checked, 0), levels

    @functools.cached_property
    def _breaks(self) -> np.ndarray:
        """The places where the two roots come nearest to meeting."""
        bottom = np.nan_to_num(least(self.H, [self.axis])[0], nan=-np.inf)
        if np.ptp(bottom) <= 1e-12 * self.energy:
            return np.zeros(0)
        starts = self.axis[np.unique(dips(-bottom[None], 8))][:, None]
        found = polish(
            lambda _, z: -least(self.H, [z[..., 0].clip(self.lower, self.upper)])[0], starts, np.diff(self.axis[:2]), 6
        )[0]
        return np.sort(found[(found > self.lower) & (found < self.upper)])

    def _nodes(self, x: np.ndarray, y: np.ndarray) -> tuple[Line, np.ndarray]:
        a, b = np.minimum(x, y)[..., None], np.maximum(x, y)[..., None]
        edges = np.concatenate([a, np.clip(self._breaks, a, b), b], axis=-1)
        half = np.diff(edges)[..., None] / 2
        z, weights = (
            v.reshape(*x.shape, -1) for v in (edges[..., :-1, None] + half * (1 + self.rule[0]), half * self.rule[1])
        )
        return Line.axis(self.H, [z], 0, np.where(y < x, -1.0, 1.0)[..., None]), weights

    @staticmethod
    def _sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.sum(np.where(weights > 0, values, 0.0) * weights, axis=-1)

    def _quick_duality(self, x: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The best level is the one at which the trip takes time t. Secants in log time against u, from the guess u."""
        line, weights = self._nodes(x, y)
        low, high, best, last = np.full(x.shape, DEEP), np.full(x.shape, HIGH), np.full(x.shape, -np.inf), None
        with np.errstate(all="ignore"):
            for _ in range(40):
                slopes = line.root(self.level(u)[..., None])
                value = self._sum(slopes, weights) - self.level(u) * self.t
                excess = np.log(self._sum(1 / abs(line.rate(slopes)), weights) / self.t)
                low, high = np.where(excess > 0, u, low), np.where(excess > 0, high, u)
                step = np.clip(2 * excess if last is None else -excess * (u - last[0]) / (excess - last[1]), -8, 8)
                best, last = np.fmax(best, value), (u, excess)
                u = np.where((u + step > low) & (u + step < high), u + step, (low + high) / 2)
                gain = abs(np.expm1(excess) * (self.level(u) - self.level(last[0]))) * self.t
                if not np.any(gain > 1e-14 * self.energy * self.t):
                    break
        return np.where(low > HIGH - 0.01, np.inf, best)

    def _data(self, x: np.ndarray) -> np.ndarray:
        assert self.world.data is not None
        return np.where(
            (x >= self.lower) & (x <= self.upper), np.nan_to_num(self.world.data.at([x]), nan=np.inf), np.inf
        )

    def _running(self, sides: list[np.ndarray], y: np.ndarray) -> np.ndarray:
        """g + S^c(., y) on the axis by the midpoint rule, from `_rises`; y is one point, or one for each row."""
        axis = np.linspace(self.lower, self.upper, sides[0].shape[1] + 1)
        cell = (np.searchsorted(axis, y) - 1).clip(0, len(axis) - 2)[:, None]
        share = ((y[:, None] - axis[cell]) / (axis[1] - axis[0]) - (np.arange(len(axis) - 1) - cell)).clip(0, 1)
        rightwards = np.cumsum((np.where(share > 0, sides[1], 0) * share)[:, ::-1], axis=1)[:, ::-1]
        leftwards = np.cumsum(np.where(share < 1, sides[0], 0) * (1 - share), axis=1)
        return self._data(axis) + np.pad(rightwards, [(0, 0), (0, 1)]) + np.pad(leftwards, [(0, 0), (1, 0)])

    def _rises(self, levels: np.ndarray, stride: int) -> list[np.ndarray]:
        """The cost of crossing each cell of every `stride` nodes of the axis, leftwards and rightwards, for each
        level.
        """
        axis = self.axis[::stride]
        middles, column = [(axis[1:] + axis[:-1]) / 2], levels[:, None]
        return [Line.axis(self.H, middles, 0, side).root(column) * np.diff(axis) for side in (-1.0, 1.0)]

    def _lowest(
        self, scan: np.ndarray, y: np.ndarray, f: Callable[..., np.ndarray], digits: float
    ) -> tuple[np.ndarray, ...]:
        """Polish the dips of each row of a scan that could be lowest, and y itself, where S^c has a kink."""
        axis = np.linspace(self.lower, self.upper, scan.shape[1])
        index = dips(scan, 4)
        around = np.array([np.take_along_axis(scan, (index + k).clip(0, len(axis) - 1), 1) for k in (0, -1, 1)])
        slack = (
            np.max(distance(around[1:], around[0]), axis=0)
            + 1e-4 * np.ptp(np.where(np.isfinite(scan), scan, around[0][:, :1].clip(-1e300, 1e300)), axis=1)[:, None]
        )
        with np.errstate(invalid="ignore"):
            owner, rank = np.nonzero(
                (np.arange(4) == 0) | (around[0] - slack < around[0][:, :1]) & (index != index[:, :1])
            )
        x, values, spread = polish(
            lambda rows, z: f(owner[rows], z[..., 0], index[owner, rank][rows]),
            axis[index[owner, rank], None],
            np.diff(axis[:2]),
            digits,
        )
        best = np.lexsort((values, owner))[np.searchsorted(owner, np.arange(len(y)))]
        own = f(np.arange(len(y)), y[:, None], index[:, 0])[:, 0]
        stay = own <= values[best]
        return np.where(stay, y, x[best, 0]), np.where(stay, own, values[best]), np.where(stay, 0, 2 * spread[best])

    def _inner(
        self, levels: np.ndarray, y: np.ndarray, ends: np.ndarray | None, digits: float = 7
    ) -> tuple[np.ndarray, ...]:
        """inf over x of g(x) + S^c(x, y), for one level and one y a row: the minimiser, the value and its error."""
        if ends is not None:
            values, errors = potential(
                self.H, levels[:, None], np.nan_to_num(ends), y[:, None] + 0 * np.nan_to_num(ends)
            )
            values, rows = values + self._data(ends), np.arange(len(y))
            return ends[rows, values.argmin(axis=1)], values.min(axis=1), errors.max(axis=1)

        def total(rows: np.ndarray, x: np.ndarray, _: np.ndarray) -> np.ndarray:
            line, weights = self._nodes(x.clip(self.lower, self.upper), y[rows, None] + 0 * x)
            return self._data(x) + self._sum(line.root(levels[rows, None, None]), weights)

        return self._lowest(self._running(self._rises(levels, 4), y), y, total, digits)

    def min_max(self, y: np.ndarray, ends: np.ndarray | None) -> Optimum:
        """`ends` holds the boundary points that each y can reach, NaN for none; without it, x is free."""
        if ends is None:
            x, quick, spread = self._free_minimiser(y)
            values, errors, levels = self.duality(x, y)
            values = values + self._data(x)
            errors = errors + spread + distance(quick, values)
        else:
            start = np.where(np.isnan(ends), y[:, None], ends)
            both = [*self.duality(start, y[:, None] + 0 * start), ends]
            both[0] = both[0] + self._data(ends)
            values, errors, levels, x = (a[np.arange(len(y)), both[0].argmin(axis=1)] for a in both)
        level = np.where(np.isfinite(levels), levels, self.floor) + self.energy * np.exp(DEEP)
        swapped = self._inner(level, y, ends)[1] - level * self.t
        return Optimum(values, errors, levels, x[:, None], self._same(values, swapped, errors))

    def _same(self, a: np.ndarray, b: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return distance(a, b) <= errors + 1e-6 * (np.minimum(abs(a), abs(b)) + 0.1 * self.energy * self.t)

    def _free_minimiser(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        ladder = np.linspace(np.log(1e-7), np.log(1e3), 70)
        rises = self._rises(self.level(ladder), 2)
        scans = [peak(self._running(rises, point[None]) - self.level(ladder)[:, None] * self.t) for point in y]
        guess = np.interp([scan[1] for scan in scans], np.arange(len(ladder)), ladder)

        def total(rows: np.ndarray, x: np.ndarray, near: np.ndarray) -> np.ndarray:
            work.tick(0.0)
            return self._data(x) + self._quick_duality(
                x.clip(self.lower, self.upper), y[rows, None] + 0 * x, guess[rows, near, None] + 0 * x
            )

        return self._lowest(np.array([scan[0] for scan in scans]), y, total, 7)

    def max_min(self, y: np.ndarray, ends: np.ndarray | None) -> Optimum:
        found = self.min_max(y, ends)
        values, errors, levels = self.supremum(lambda c: self._inner(c, y, ends)[1] - c * self.t, y.shape, 46)
        level = np.where(np.isfinite(levels), levels, self.floor) + self.energy * np.exp(DEEP)
        x, quick, spread = self._inner(level, y, ends)
        exact, error = potential(self.H, level, x, y, 64)
        errors = errors + np.where(np.isfinite(values), spread + error + distance(exact + self._data(x), quick), 0)
        return Optimum(values, errors, levels, x[:, None], self._same(values, found.values, errors + found.errors))
