"""Functions on a box that are known from their values on grids."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjsolve.model.grid import Box, Grid


def distance(a: Any, b: Any) -> np.ndarray:
    """abs(a - b), where equal infinities are no distance apart."""
    return np.abs(np.subtract(a, b, out=np.zeros(np.broadcast(a, b).shape), where=np.not_equal(a, b)))


class Field:
    """A function of points given as rows. It is +inf where nothing reaches."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def gradient(self, points: np.ndarray) -> np.ndarray:
        """One row per point; zero where the value is infinite."""
        raise NotImplementedError

    def on(self, grid: Grid) -> np.ndarray:
        return self(grid.points()).reshape(grid.shape)


def _weights(place: np.ndarray, used: np.ndarray, derivative: bool) -> np.ndarray:
    """Lagrange weights at `place` for those of the nodes 0, 1, ... on the last axis that are `used`."""
    width = used.shape[-1]
    weights, rates = used.astype(float), np.zeros(used.shape)
    for node in range(width):
        gaps = np.arange(width) - node
        rate = np.where(used[..., node, None], np.divide(1, gaps, out=np.zeros(width), where=gaps != 0), 0.0)
        factor = np.where(rate != 0, (place[..., None] - node) * rate, 1.0)
        weights, rates = weights * factor, rates * factor + weights * rate
    return rates if derivative else weights


def _finite_run(finite: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The unbroken run of finite nodes at the cell of `place`, cut to three where it must extrapolate."""
    width = finite.shape[-1]
    nodes = np.arange(width)
    distance = np.abs(nodes - place[..., None])
    anchor = np.argmin(np.where(finite, distance, np.inf), axis=-1)[..., None]
    label = np.cumsum(~finite, axis=-1)
    run = finite & (label == np.take_along_axis(label, anchor, -1)) & (np.take_along_axis(distance, anchor, -1) < 1)
    bracketed = np.any(run & (nodes <= place[..., None]), axis=-1) & np.any(run & (nodes >= place[..., None]), axis=-1)
    return run & (bracketed[..., None] | (abs(nodes - anchor) < 3))


def _reduce(block: np.ndarray, place: np.ndarray, derivative: bool) -> np.ndarray:
    """Interpolate along the last axis of `block`, whose first axis runs over points."""
    finite = np.isfinite(block)
    place = place.reshape(-1, *[1] * (block.ndim - 2))
    if finite.all():
        weights = _weights(place, np.ones((*place.shape, block.shape[-1]), bool), derivative)
        return np.sum(block * weights, axis=-1)
    place = np.broadcast_to(place, block.shape[:-1])
    used = _finite_run(finite, place)
    values = np.sum(np.where(used, block, 0.0) * _weights(place, used, derivative), axis=-1)
    return np.where(used.any(axis=-1), values, np.inf)


@dataclass(frozen=True, eq=False)
class GridField(Field):
    """Piecewise polynomial interpolation on `width` nodes per axis, round any infinite nodes; +inf off the grid."""

    grid: Grid
    values: np.ndarray
    width: int = 6

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._evaluate(points, None)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        slopes = np.stack([self._evaluate(points, k) / h for k, h in enumerate(self.grid.spacing)], axis=-1)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def on(self, grid: Grid) -> np.ndarray:
        first = (grid.origin - self.grid.origin) / self.grid.spacing
        start = np.rint(first).astype(int)
        aligned = np.allclose(first, start, rtol=0, atol=1e-8) and np.allclose(
            grid.spacing / self.grid.spacing, 1, 1e-13, 0
        )
        if aligned and np.all(start >= 0) and np.all(start + grid.shape <= self.grid.shape):
            return self.values[tuple(slice(a, a + n) for a, n in zip(start, grid.shape))]
        return super().on(grid)

    def _evaluate(self, points: np.ndarray, derivative: int | None) -> np.ndarray:
        batch = max(1, 400_000 // self.width**self.grid.dimension)
        parts = [self._batch(points[k : k + batch], derivative) for k in range(0, len(points), batch)]
        return np.concatenate(parts) if parts else np.zeros(0)

    def _batch(self, points: np.ndarray, derivative: int | None) -> np.ndarray:
        grid, indices, places = self.grid, [], []
        covered = np.ones(len(points), bool)
        for k, n in enumerate(grid.shape):
            place = (points[:, k] - grid.origin[k]) / grid.spacing[k]
            place = np.where(abs(place - np.rint(place)) < 1e-11, np.rint(place), place)
            width = self.width if grid.periodic[k] else min(self.width, n)
            if not grid.periodic[k]:
                covered &= (place > -1e-6) & (place < n - 1 + 1e-6)
                place = place.clip(0, n - 1)
            first = np.floor(place).astype(int) - (width // 2 - 1)
            first = first if grid.periodic[k] else first.clip(0, n - width)
            shape = [len(points)] + [width if j == k else 1 for j in range(grid.dimension)]
            indices.append(((first[:, None] + np.arange(width)) % n).reshape(shape))
            places.append(place - first)
        block = self.values[tuple(indices)]
        # Interpolating differences keeps a constant exact.
        base = block.reshape(len(points), -1).min(axis=1)
        base = np.where(np.isfinite(base), base, 0.0)
        block = block - base.reshape(-1, *[1] * grid.dimension)
        for k in reversed(range(grid.dimension)):
            block = _reduce(block, places[k], k == derivative)
        return np.where(covered, block + (base if derivative is None else 0.0), np.inf)


@dataclass(frozen=True, eq=False)
class Least(Field):
    """The pointwise least of several fields, so the kinks between them are exact."""

    parts: Sequence[Field]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.min([part(points) for part in self.parts], axis=0)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        least = np.argmin([part(points) for part in self.parts], axis=0)
        return np.array([part.gradient(points) for part in self.parts])[least, np.arange(len(points))]

    def on(self, grid: Grid) -> np.ndarray:
        return np.min([part.on(grid) for part in self.parts], axis=0)


@dataclass(frozen=True, eq=False)
class Restricted(Field):
    """A field that is +inf wherever `allowed`, a function of the components of x, is false."""

    field: Field
    allowed: Callable[[Any], np.ndarray]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.allowed(points.T), self.field(points), np.inf)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.allowed(points.T)[:, None], self.field.gradient(points), 0.0)

    def on(self, grid: Grid) -> np.ndarray:
        return np.where(self.allowed(grid.mesh()), self.field.on(grid), np.inf)


@dataclass(frozen=True, eq=False)
class Sampled:
    """A user's array over a box, as a function of the components of x. It is NaN beyond the box."""

    box: Box
    values: np.ndarray

    @functools.cached_property
    def width(self) -> int:
        """Quintic interpolation if the samples resolve a smooth function, else linear, which cannot overshoot."""
        for k, n in enumerate(self.values.shape):
            second, sixth = (np.abs(np.diff(self.values, order, axis=k)).max(initial=0) for order in (2, 6))
            if n < 8 or sixth > 0.25 * second + 1e-5 * np.ptp(self.values):
                return 2
        return 6

    def __call__(self, *x: Any) -> np.ndarray:
        shape = np.broadcast(*x, 0.0).shape
        grid = self.box.grid(self.box.cells(self.values.shape))
        if shape == grid.shape and all(np.shape(a) == b.shape and np.array_equal(a, b) for a, b in zip(x, grid.mesh())):
            return self.values
        points = np.stack(np.broadcast_arrays(*x), axis=-1).reshape(-1, len(x))
        # Just beyond the box the end value stands in, so that derivatives by differences exist at the edge.
        near = np.all(
            np.array(self.box.periodic) | (abs(points - self.box.wrap(points)) < 3e-5 * (1 + abs(points))), axis=1
        )
        values = GridField(grid, self.values, self.width)(self.box.wrap(np.nan_to_num(points)))
        return np.where(near, values, np.nan).reshape(shape)
