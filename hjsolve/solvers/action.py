"""The action from a point: start from a cone on a tiny box, and double the box and the time until they are full
size.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hjsolve.geometry.envelope import lipschitz_envelope
from hjsolve.geometry.nesting import Patch, patches
from hjsolve.model.convexity import Line
from hjsolve.model.field import Field, GridField, Restricted, distance
from hjsolve.model.grid import Box, Cells, Grid
from hjsolve.model.problems import EvolutionProblem
from hjsolve.schemes import slow_flux
from hjsolve.schemes.flux import Flux
from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stepper import BlowUp, Edge, Stepper, Steps
from hjsolve.schemes.timing import advance
from hjsolve.solvers import cone, window
from hjsolve.solvers.method import Aim, Doubt


class Action(cone.ConeMethod):
    """The least of `cost` plus the action from `source`, on `box`.

    Without a domain the box is a window. With `restart`, paths may leave the source at any time. With `slopes`,
    the cone is the caller's and the box is the whole world.
    """

    def __init__(
        self,
        problem: EvolutionProblem,
        scheme: Scheme,
        aim: Aim,
        source: np.ndarray,
        box: Box,
        cost: float = 0.0,
        restart: bool = False,
        slopes: np.ndarray | None = None,
    ) -> None:
        self.problem, self.settings, self.aim, self.source, self.box = problem, scheme, aim, source, box
        self.cost, self.restart, self.scheme, self.order = cost, restart, scheme.name, scheme.order
        self.domain = problem.domain if box.dimension > 1 else None  # on a line the box is already the domain
        H, first = problem.forward, min(s for s in aim.times)
        room = np.where(
            np.array(box.periodic)[:, None], box.lengths[:, None] / 2, np.c_[source - box.lower, box.upper - source]
        )
        self.slopes = cone.first_slopes(
            H, cone.surroundings(box, source), 1.2 * np.maximum(room, box.lengths[:, None] / 4) / first
        )
        x = box.sample(256).T
        x = x if self.domain is None else np.column_stack([source, x[:, self.domain.holds(x)]])
        self.slopes = np.maximum(self.slopes, cone.climbing(H, source, x))
        self.flux = Flux.of(H, problem.box, x, problem.time, float(np.min(self.slopes if slopes is None else slopes)))
        self.notes = [slow_flux.NOTE] * (not self.flux.is_compiled)
        self.window = window.Window.tight(box)
        self._top = self._top_speeds()
        if slopes is not None:
            self.slopes = slopes
            return
        windowed = problem.domain is None and not all(box.periodic)
        if windowed:  # this is enough for H = H(p), whose optimal paths are straight
            margins = np.where(np.array(box.periodic)[:, None], 0, box.lengths[:, None] / 16 * np.ones(2))
            self.window = replace(self.window, margins=margins * (not H.uses_x))
            self.stretch = self.window.stretch
        self.find_slopes(source)
        for _ in range(3 if windowed and (H.uses_x or H.uses_t) else 0):  # each can change the other
            self.window, before = self._calibrate(), self.slopes
            self.stretch, self._top = self.window.stretch, self._top_speeds()
            self.notes = self.window.notes() + [slow_flux.NOTE] * (not self.flux.is_compiled)
            if self.window.margins.max() > 0.2 * box.lengths.min() or np.any(self._felt.values > cone.CLEAN):
                self.find_slopes(source)
            if self.slopes is before:
                break

    def _top_speeds(self) -> tuple[np.ndarray, np.ndarray]:
        x = self.box.widened(self.window.margins).sample(512).T
        return cone.top_speeds(self.flux.H, x, self.problem.time, self.flux.scale)

    def _calibrate(self) -> window.Window:
        box, cells = self.box, self.aim.trial_cells(self.box.dimension)
        unit = np.repeat(box.lengths[:, None], 2, axis=1)
        free = window.Window.tight(box)

        def trial(margins: np.ndarray, steps: Steps) -> np.ndarray:
            fields = self._solve(replace(free, margins=margins), cells, self.aim.times, steps, 1.0, Edge.WALL)
            # Where the cone is felt the bars are infinite already.
            return np.where(
                self._felt.values > cone.CLEAN, 0.0, [field.on(box.grid(cells)) for field in fields.values()]
            )

        signs = cone.SIDES[np.random.default_rng(0).integers(0, 2, (box.dimension, 1024))]
        valid = window.validity(self.flux, self.problem.time, lambda x: self.flux.scale * signs[:, : x.shape[1]])
        far = unit * (4 / box.dimension**2 if self.flux.H.uses_x or self.flux.H.uses_t else 0)
        negligible = self.aim.negligible(self.flux.scale * box.lengths.max(), min(self.order, 3))
        found = window.calibrate(box, cells, far, valid, trial, negligible)
        return replace(found, stuck=found.stuck & self._can_leave(box.widened(found.margins)))

    def _can_leave(self, box: Box) -> np.ndarray:
        """For each axis and side, whether paths can cross that face. They cannot where the rates to do so vanish."""
        x, speeds = box.sample(64).T, np.zeros((box.dimension, 2, 2))
        for k, side in np.ndindex(box.dimension, 2):
            face = np.where(np.arange(box.dimension)[:, None] == k, (box.lower, box.upper)[side][k], x)
            speeds[k, side] = [
                np.max(Line.axis(self.flux.H, y, k, cone.SIDES[side]).rate(self.slopes[k, side])) for y in (face, x)
            ]
        return speeds[..., 0] > 0.02 * speeds[..., 1]

    def outside_doubt(self, cells: Cells, times: Sequence[float], steps: Steps, fields: dict[float, Field]) -> Doubt:
        @functools.cache
        def opened() -> dict[float, Field] | None:
            """The solution if paths could also come in where the window is stuck."""
            try:
                return self._solve(
                    self.window, cells, times, steps.fixed(), 1.0, np.where(self.window.stuck, Edge.OPEN, Edge.WALL)
                )
            except BlowUp:
                return None

        def doubt(points: np.ndarray, time: float) -> np.ndarray:
            other = opened() if self.window.stuck.any() else fields
            if other is None:
                return np.full(len(points), np.inf)
            return self.window.doubt(points) + 10 * distance(other[time](points), fields[time](points))

        return doubt

    def solve(self, cells: Cells, times: Sequence[float], steps: Steps, nudge: float = 1.0) -> dict[float, Field]:
        return self._solve(self.window, cells, times, steps, nudge, Edge.WALL)

    def _solve(
        self, view: window.Window, cells: Cells, times: Sequence[float], steps: Steps, nudge: float, edge: Any
    ) -> dict[float, Field]:
        fields: dict[float, Field] = {}
        slopes, now, before = self.slopes * nudge, 0.0, None
        for patch, until in self._stages(window.widened_grid(self.box, view.margins, cells), cells):
            grid = patch.grid
            inside = None if self.domain is None else self.domain.nodes(grid)
            stepper = Stepper(
                self.flux, grid, np.where(patch.outer, edge, Edge.OPEN), inside=inside, steepest=50 * self.slopes.max()
            )
            stepper.start(self._start_values(patch, before, slopes), now)
            if self.flux.H.uses_x and not self.flux.H.is_quadratic:
                # Where a rate vanishes a node is left behind, and the slope up to it would overflow an exponential.
                # These limits are nudged with the cone, so any effect of theirs shows in the same way.
                stepper.limits = np.ravel(4 * slopes * cone.SIDES)
            if self.restart:
                stepper.cap(
                    np.where(self._cone(grid, slopes) <= 1e-6 * slopes.min() * grid.spacing.min(), self.cost, np.inf)
                )
            for stop in sorted({until, *(s for s in times if now < s < until)}):
                if stop > times[-1]:
                    return fields
                advance(
                    stepper,
                    self.settings,
                    stop,
                    self.problem.time,
                    cells,
                    steps,
                    self.flux.H.switching_times(self.problem.time),
                )
                if stop in times:
                    fields[stop] = self._reachable(GridField(grid, stepper.values()), stop)
            now, before = until, (patch, stepper.values())
        return fields

    def _stages(self, grid: Grid, cells: Cells) -> Iterator[tuple[Patch, float]]:
        """The nested grids from the finest, each with the time until which no optimal path can leave it."""
        depth = max(8, round((2.6 if self.order > 1 else 1.0) * math.log2(max(cells))) - 3)
        nested, until = patches(grid, self.source, cells, depth), [self.problem.time]
        for patch in nested[1:]:
            until.append(self._safe_time(patch.reach, min(until[-1] / 1.5, self.aim.times[0] / 2 ** len(until))))
        return zip(nested[::-1], until[::-1])

    def _safe_time(self, reach: np.ndarray, time: float) -> float:
        H, d = self.flux.H, self.box.dimension
        x = self.problem.box.wrap(self.source + reach * _corners(d, 3)).T[..., None]
        signs = _corners(d, 3).T[:, None]
        p = np.where(signs < 0, self.slopes[:, :1, None], self.slopes[:, 1:, None]) * signs
        force = np.nan_to_num(np.abs(H.slope(x, p)), posinf=0).max(axis=(1, 2), keepdims=True)
        for _ in range(400):
            speeds = np.abs(H.velocity(x, p + signs * force * time / 2)).max(axis=(1, 2))
            if np.all(speeds * time <= reach):
                break
            time /= 1.15
        return time

    def _cone(self, grid: Grid, slopes: np.ndarray, lower: Any = None, upper: Any = None) -> np.ndarray:
        """The cone over the box of offsets [lower, upper] from the source, by default over the source itself."""
        total = np.zeros([1] * grid.dimension)
        for k, x in enumerate(grid.mesh()):
            turns = (-1, 0, 1) if grid.periodic[k] else (0,)
            offsets = [x - self.source[k] + turn * self.box.lengths[k] for turn in turns]
            a, b = (0, 0) if lower is None else (lower[k], upper[k])
            total = total + np.min(
                [np.maximum(slopes[k, 0] * (a - y), slopes[k, 1] * (y - b)).clip(0) for y in offsets], axis=0
            )
        return total

    def _start_values(self, patch: Patch, before: tuple[Patch, np.ndarray] | None, slopes: np.ndarray) -> np.ndarray:
        if before is None:
            return self.cost + self._cone(patch.grid, slopes)
        inner, values = before
        shared, kept = inner.coarsened(values)
        if not np.isfinite(kept).all():  # behind obstacles, carry on from the free nodes
            kept = np.where(np.isfinite(kept), kept, lipschitz_envelope(kept, slopes.max() * shared.spacing))
        extended = kept[np.ix_(*patch.nearest_in(shared))]
        return extended + self._cone(patch.grid, slopes, shared.origin - self.source, shared.box.upper - self.source)

    def _reachable(self, field: GridField, time: float) -> Field:
        e, speeds = self._top
        reached: Field = field
        if len(e):
            travel = (np.maximum(speeds, 0) if self.restart else speeds) * time
            reached = Restricted(field, cone.within_reach(self.box, self.source[None], e, travel))
        return reached if self.domain is None else Restricted(reached, self.domain.holds)


@functools.cache
def _corners(dimension: int, count: int) -> np.ndarray:
    return np.array(list(itertools.product(np.linspace(-1, 1, count if dimension < 5 else 2), repeat=dimension)))
