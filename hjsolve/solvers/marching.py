"""Fast marching of first or second order, with point sources factored out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hjsolve import work
from hjsolve.analysis.facts import Analysis
from hjsolve.errors import InputError
from hjsolve.formulas.cache import kernel
from hjsolve.geometry import boundary
from hjsolve.kernels import front
from hjsolve.model.field import Field, GridField, Restricted
from hjsolve.model.grid import Box, Cells, Grid, describe
from hjsolve.schemes.stepper import Steps
from hjsolve.solvers.method import UNCHANGED, Aim, Change, Method, Run
from hjsolve.solvers.obstacle import soften


@dataclass(frozen=True, eq=False)
class Cone:
    """The distance from a source for a constant slowness. On a periodic axis it is a chord, which has no kink."""

    box: Box
    source: np.ndarray
    slowness: np.ndarray
    tilt: np.ndarray  # the gradient of the factor at the source

    def parts(self, k: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Axis k's share of the squared distance, and half its derivative."""
        offset, rate = x - self.source[k], np.ones(1)
        if self.box.periodic[k]:
            radius = self.box.lengths[k] / np.pi
            offset, rate = radius * np.sin(offset / radius), np.cos(offset / radius)
        return (self.slowness[k] * offset) ** 2, self.slowness[k] ** 2 * offset * rate

    def __call__(self, x: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return np.sqrt(sum(self.parts(k, c)[0] for k, c in enumerate(x)))


@dataclass(frozen=True, eq=False)
class Factored(Field):
    """cone * factor, so that interpolation keeps its order up to the source."""

    cone: Cone
    factor: GridField

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.cone(points.T) * self.factor(points)

    def on(self, grid: Grid) -> np.ndarray:
        values = self.cone(grid.mesh())
        values *= self.factor.on(grid)
        return values

    def kink_error(self, points: np.ndarray) -> np.ndarray:
        return self.cone(points.T) * self.factor.kink_error(points)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        cone, factor = self.cone(points.T)[:, None], np.nan_to_num(self.factor(points), posinf=0)[:, None]
        halves = np.transpose([self.cone.parts(k, c)[1] for k, c in enumerate(points.T)])
        return cone * self.factor.gradient(points) + factor * np.divide(halves, cone, out=0 * halves, where=cone > 0)


@dataclass(frozen=True, eq=False)
class Seeds:
    nodes: np.ndarray  # flat indices
    values: np.ndarray
    factors: np.ndarray
    labels: np.ndarray  # which cone


def fast_march(
    grid: Grid,
    slowness: Sequence[np.ndarray],
    inside: np.ndarray | None,
    seeds: Seeds,
    cones: Sequence[Cone],
    order: int,
) -> np.ndarray:
    """The factor at every node if there is one cone, else the value; +inf where the front never arrives."""
    records = np.empty((*grid.shape, front.SPEED + len(slowness)))
    records[...] = [np.inf, np.inf, front.UNSEEN] + [0] * len(slowness)
    for k, s in enumerate(slowness):
        records[..., front.SPEED + k] = 1 / s
        if np.isinf(s).any():
            inside = np.isfinite(s) if inside is None else inside & np.isfinite(s)
    if inside is not None:
        np.copyto(records[..., front.PLACE], front.CLOSED, where=~inside)
    flat = records.reshape(grid.size, -1)
    ranked = np.argsort(seeds.values, kind="stable")
    ranked = ranked[np.sort(np.unique(seeds.nodes[ranked], return_index=True)[1])]  # sorted, so already a heap
    ranked = ranked[flat[seeds.nodes[ranked], front.PLACE] != front.CLOSED]
    keys, nodes, size = seeds.values[ranked], seeds.nodes[ranked].astype(np.int64), len(ranked)
    flat[nodes, front.FACTOR], flat[nodes, front.PLACE] = seeds.factors[ranked], np.arange(size)
    if cones:  # no update can lower a node whose speed is 0, and beside a source the seeds know better
        flat[nodes, front.SPEED :] = 0
    labels = np.zeros(grid.size * (len(cones) > 1), np.int32)
    if len(labels):
        labels[nodes] = seeds.labels[ranked]
    march, tables = (
        kernel(front.march, front.signature(grid.dimension), allocates=False),
        (_offsets(grid), _cone_table(grid, cones)),
    )
    batch, accepted = 2**19, 0
    while size:
        if len(keys) < 2 * size + 4096:
            keys, nodes = (
                np.append(keys, np.full(2 * size + 4096, np.inf)),
                np.append(nodes, np.zeros(2 * size + 4096, np.int64)),
            )
        size = march(
            grid.shape,
            tuple(1 / grid.spacing),
            flat.ravel(),
            flat.shape[1],
            labels,
            *tables,
            keys,
            nodes,
            size,
            order > 1,
            batch,
        )
        work.tick(min((accepted := accepted + batch) / grid.size, 1))
    return records[..., front.FACTOR if len(cones) == 1 else front.VALUE].copy()


def _offsets(grid: Grid) -> np.ndarray:
    table = np.zeros((grid.dimension, max(grid.shape), 4), np.int64)
    for k, n in enumerate(grid.shape):
        index = np.arange(n)[:, None]
        moved = index + [-1, 1, -2, 2]
        table[k, :n] = (moved % n - index) * (grid.periodic[k] | (moved == moved % n)) * math.prod(grid.shape[k + 1 :])
    return table


def _cone_table(grid: Grid, cones: Sequence[Cone]) -> np.ndarray:
    table = np.zeros((max(len(cones), 1), grid.dimension, max(grid.shape), 3))
    table[:, 0, :, front.SQUARE] = not cones  # with no source the cone is the constant 1
    for m, cone in enumerate(cones):
        for k, x in enumerate(grid.axes):
            square, half_slope = cone.parts(k, x)
            table[m, k, : len(x)] = np.transpose([square, half_slope, cone.tilt[k] + 0 * x])
    return table.ravel()


def near_source(grid: Grid, source: np.ndarray, inside: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The free nodes that a source starts from: their flat indices, and their places without wrapping.

    They are its own node if it has one, else those of the cells round it, or only the nearest if an obstacle is near.
    """
    place, d = (source - grid.origin) / grid.spacing, grid.dimension
    index = np.floor(place).astype(int) + np.indices([4] * d).reshape(d, -1).T - 1
    index = index[np.all(np.array(grid.periodic) | (index == index % grid.shape), axis=1)]
    flat, gaps = np.ravel_multi_index(tuple(index.T), grid.shape, mode="wrap"), np.linalg.norm(index - place, axis=1)
    free = np.ones(len(flat), bool) if inside is None else inside.ravel()[flat]
    nearest = gaps[free].min(initial=np.inf)
    free &= gaps <= nearest + (0.5 if nearest < 1e-7 or not free.all() else np.inf)
    return flat[free], grid.point(index[free])


def path_lengths(grid: Grid, inside: np.ndarray, starts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The least of value + distance within `inside` from the flat indices `starts`."""
    return fast_march(grid, [np.ones(1)], inside, Seeds(starts, values, values, 0 * starts), [], 1)


class Marching(Method):
    growth = 0

    def __init__(self, analysis: Analysis, aim: Aim, order: int) -> None:
        super().__init__(analysis, aim)
        equation, metric = analysis.equation, analysis.metric
        assert metric is not None
        self.metric, self.stencil, self.is_monotone = metric, order, order == 1
        self.order = 1 if equation.domain is not None and equation.sources is not None else order  # walls cost an order
        self.scheme, self.bytes_per_node = "marching" if order > 1 else "monotone", 40 + 8 * metric.axes
        self.notes = (
            [boundary.CUT] if equation.sources is None and equation.domain and boundary.is_cut(equation.domain) else []
        )

    def slowness_on(self, grid: Grid, inside: np.ndarray | None, change: Change = UNCHANGED) -> list[np.ndarray]:
        found = self.metric.slowness(self.places(grid, change))
        for k, s in enumerate(found):
            if not s.min() > 0:
                if (bad := np.broadcast_to(~(s > 0) & (True if inside is None else inside), grid.shape)).any():
                    place = describe(grid.point(np.argwhere(bad)[0]))
                    raise InputError(
                        f"At x = {place} the speed is negative or undefined, or the level is below H(x, 0). Correct it."
                    )
                found[k] = np.where(s > 0, s, 1.0)
        return found

    def solve(self, cells: Cells, times: Sequence[float], steps: Steps, change: Change) -> Run:
        return Run(cells, {0.0: self._field(cells, change)})

    def _field(self, cells: Cells, change: Change) -> Field:
        equation, grid = self.equation, self.equation.box.grid(cells)
        inside = None if equation.domain is None else equation.domain.nodes(grid)
        cones = [] if equation.sources is None else [self._cone(grid, x) for x in equation.sources]
        if not all(np.isfinite(cone.slowness).all() for cone in cones):
            raise InputError("The speed is zero at a source, so nothing can leave it. Move the source.")
        seeds = self._from_sources(grid, inside, cones) if cones else self._from_boundary(grid, inside)
        slowness = self.slowness_on(grid, inside, change)
        if equation.domain is not None and inside is not None and cones and self.stencil > 1:
            slowness, inside = soften(equation.domain, grid, inside, slowness, self.metric)
        values = GridField(grid, fast_march(grid, slowness, inside, seeds, cones, self.stencil), self._width)
        field = Factored(cones[0], values) if len(cones) == 1 else values
        return field if equation.domain is None else Restricted(field, equation.domain.holds)

    def _cone(self, grid: Grid, source: np.ndarray) -> Cone:
        box, d = self.equation.box, len(source)
        ends = [box.wrap(source + side * np.diag(grid.spacing) / 2) for side in (-1, 1)]
        with np.errstate(all="ignore"):
            before, after = (np.mean([np.log(s) * np.ones(d) for s in self.metric.slowness(x.T)], axis=0) for x in ends)
            tilt = np.nan_to_num((after - before) / (2 * np.diag(box.offset(*ends[::-1]))), posinf=0, neginf=0)
        return Cone(box, source, np.ravel(self.metric.slowness(source)) * np.ones(d), tilt)

    @property
    def _width(self) -> int:
        """Cubics would overshoot where the speed is rough."""
        return 2 if any(array.width == 2 for array in self.equation.arrays) else 4

    def _from_sources(self, grid: Grid, inside: np.ndarray | None, cones: list[Cone]) -> Seeds:
        """Straight rays to the nodes round each source, by Gauss's two-point rule."""
        parts = []
        for label, cone in enumerate(cones):
            nodes, places = near_source(grid, cone.source, inside)
            rays = (places - cone.source)[:, None] * np.ones((2, 1))
            x = np.moveaxis(
                self.equation.box.wrap(cone.source + rays * np.array([[0.211324865405187], [0.788675134594813]])), -1, 0
            )
            slowness = np.stack([s * np.ones(x.shape[1:]) for s in self.metric.slowness(x)], axis=-1)
            values, frozen = np.linalg.norm(rays * slowness, axis=-1).mean(axis=1), cone(places.T)
            factors = np.divide(
                values, frozen, out=np.ones(len(nodes)), where=frozen > 1e-6 * (cone.slowness * grid.spacing).min()
            )
            parts.append((nodes, frozen * factors, factors, np.full(len(nodes), label)))
        return Seeds(*map(np.concatenate, zip(*parts)))

    def _from_boundary(self, grid: Grid, inside: np.ndarray | None) -> Seeds:
        equation = self.equation
        assert equation.domain is not None and equation.data is not None and inside is not None
        layer = boundary.Layer(equation.H, equation.domain, equation.data, grid, inside, 2.1 * grid.spacing.max())
        nodes, values = np.ravel_multi_index(layer.index, grid.shape), layer.steady(self.metric.level, 1e100)
        return Seeds(nodes, values, values, 0 * nodes)
