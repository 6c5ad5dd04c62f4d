"""H(x, Du) = level for any convex H: a monotone iteration from above, then fifth-order WENO on top of it.

Both march in pseudo-time with each node at its own pace, so they need no ordering by value. The cone at a source is
resolved on nested grids. A source at a rest point needs none, for there the solution is smooth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hjsolve.model.convexity import ROUND, bends, least
from hjsolve.model.field import Field, GridField, Least, Restricted
from hjsolve.model.grid import Box, Cells, Grid
from hjsolve.model.problems import StationaryProblem
from hjsolve.solvers import boundary, cone, slow_flux, stage
from hjsolve.solvers.flux import Flux
from hjsolve.solvers.levelset import LevelSets
from hjsolve.solvers.marching import near_source, path_lengths
from hjsolve.solvers.method import Aim, Method, Run
from hjsolve.solvers.nesting import Patch, patches
from hjsolve.solvers.obstacle import find_rim
from hjsolve.solvers.relaxation import relax
from hjsolve.solvers.stepper import Stepper
from hjsolve.solvers.window import spread_out

UNFINISHED = (
    "The iteration hit its cap before it converged; where it was still moving, the error bars are infinite. "
    "The level may be at or just below the critical value, or part of the box may be out of reach."
)


@dataclass(frozen=True, eq=False)
class Nested(Field):
    """A field with a finer one in its place within `reach` of the source."""

    outer: Field
    inner: Field
    box: Box
    source: np.ndarray
    reach: np.ndarray

    def _evaluate(self, name: str, points: np.ndarray) -> np.ndarray:
        offset = self.box.offset(points, self.source)
        near, found = np.all(abs(offset) < self.reach, axis=1), getattr(self.outer, name)(points)
        if near.any():
            found[near] = getattr(self.inner, name)(self.source + offset[near])
        return found

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._evaluate("__call__", points)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self._evaluate("gradient", points)

    def on(self, grid: Grid) -> np.ndarray:
        return self.outer.on(grid)


@dataclass(frozen=True, eq=False)
class _Solved:
    grid: Grid
    values: np.ndarray
    remaining: np.ndarray
    field: Field


class Sweeping(Method):
    problem: StationaryProblem
    bytes_per_node = 160

    def __init__(self, problem: StationaryProblem, x: np.ndarray, scheme: str, aim: Aim) -> None:
        H = problem.hamiltonian
        self.problem, self.scheme, self.aim, self.order = problem, scheme, aim, 1 if scheme == "monotone" else 5
        self.sets = LevelSets.of(H, problem.level, x)
        self.energy = self.sets.scale * self.sets.speeds.max() or 1.0
        self.rests = bool(np.all(H.at(x, 0 * x) == problem.level))
        self.flux = Flux.of(H, problem.box, x, 0.0, self.sets.scale)
        self.goal = aim.negligible(self.sets.scale * problem.box.lengths.max(), min(self.order, 3))
        self.notes = [slow_flux.NOTE] * (not self.flux.is_compiled)
        self.notes += [boundary.CUT] * (
            problem.sources is None and bool(problem.domain and boundary.is_cut(problem.domain))
        )
        e, speeds = (
            (np.zeros((0, H.dimension)), np.zeros(0))
            if self.sets.bounded
            else cone.top_speeds(H, x, 0, self.sets.scale)
        )
        self.barred = e[speeds <= 0]  # the directions in which nothing moves

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        problem, grid = self.problem, self.problem.box.grid(cells)
        # An unbounded slope is cut off, higher on each finer grid, so that the differences between grids show its effect.
        slopes = self.sets.slopes(4 * math.log2(max(cells)))
        if problem.sources is None:
            solved, fields = [found := self._from_boundary(grid, slopes)], [found.field]
        else:
            solved = [self._from_source(grid, cells, source, slopes) for source in problem.sources]
            reach = (
                cone.within_reach(problem.box, x[None], self.barred, np.zeros(len(self.barred)))
                for x in problem.sources
            )
            fields = [Restricted(part.field, allowed) for part, allowed in zip(solved, reach)]
        field = Least(fields) if problem.domain is None else Restricted(Least(fields), problem.domain.holds)
        remaining = [spread_out(grid, part.remaining) for part in solved]

        def doubt(points: np.ndarray, time: float) -> np.ndarray:
            return np.max(
                [np.where(np.isfinite(f(points)), left(points), 0) for f, left in zip(fields, remaining)], axis=0
            )

        return Run({0.0: field}, doubt)

    def _inside(self, grid: Grid) -> np.ndarray | None:
        """The nodes that take part. Round a source, a curved wall's staircase is moved out, where it feeds no node inside."""
        domain, H = self.problem.domain, self.problem.hamiltonian
        inside = None if domain is None else domain.nodes(grid)
        if domain is not None and inside is not None and self.problem.sources is not None and self.order > 1:
            rim = find_rim(domain, grid, inside, 1.3)
            x = grid.point(index := rim.index[rim.curvature > 0]).T
            if len(index):  # but only where the equation still makes sense
                usable = ~bends(H, x)[0] & (least(H, x)[0] < self.problem.level)
                inside[tuple(index[usable].T)] = True
        return inside

    def _from_boundary(self, grid: Grid, slopes: np.ndarray) -> _Solved:
        problem, inside, ceiling = self.problem, self._inside(grid), np.full(grid.shape, np.inf)
        assert problem.domain is not None and problem.data is not None and inside is not None
        layer = boundary.Layer(
            problem.hamiltonian, problem.domain, problem.data, grid, inside, 1.5 * grid.spacing.max()
        )
        ceiling[layer.index] = layer.steady(problem.level, slopes.max())
        return self._solve(grid, inside, ceiling, slopes)

    def _from_source(self, grid: Grid, cells: Cells, source: np.ndarray, slopes: np.ndarray) -> _Solved:
        H, level = self.problem.hamiltonian, self.problem.level
        at_rest = least(H, source[:, None])[0].item() >= level - ROUND * (abs(level) + self.energy)
        depth = 0 if at_rest else round((3 if self.order > 1 else 1) * math.log2(max(cells))) - 3
        inner: tuple[Patch, _Solved] | None = None
        for patch in reversed(nested := patches(grid, source, cells, depth, least=20 if len(cells) < 3 else 14)):
            inside, ceiling = self._inside(patch.grid), np.full(patch.grid.shape, np.inf)
            if inner is None:
                nodes, places = near_source(patch.grid, source, inside)
                offsets = places - source
                costs = np.maximum(-slopes[:, 0] * offsets, slopes[:, 1] * offsets).sum(axis=1)
                ceiling.flat[nodes] = np.where(costs == costs.min(initial=np.inf), 0, np.inf) if at_rest else costs
                solved = self._solve(
                    patch.grid, inside, ceiling, slopes, pin=source if at_rest else None, last=patch is nested[0]
                )
            else:
                solved = self._around(patch, inside, *inner, source, slopes, patch is nested[0])
            inner = patch, solved
        return solved

    def _around(
        self,
        patch: Patch,
        inside: np.ndarray | None,
        finer: Patch,
        known: _Solved,
        source: np.ndarray,
        slopes: np.ndarray,
        last: bool,
    ) -> _Solved:
        """Solve on a patch, given the solution on the next finer one. That is an upper bound, as its paths are confined."""
        grid, box = patch.grid, self.problem.box
        shared, kept = finer.coarsened(known.values)
        where = np.ix_(*patch.indices_of(shared))
        ceiling, core = np.full(grid.shape, np.inf), np.zeros(grid.shape, bool)
        ceiling[where] = kept
        core[where] = np.all(abs(shared.points() - source) <= 0.5 * finer.reach, axis=1).reshape(
            shared.shape
        ) & np.isfinite(kept)
        solved = self._solve(grid, inside, ceiling, slopes, core=core, last=last)
        carried = finer.coarsened(known.remaining)[1][core[where]]
        remaining = solved.remaining + np.max(carried, where=np.isfinite(carried), initial=0)
        if not self._holds(solved.values, ceiling, core):
            return _Solved(grid, solved.values, remaining, solved.field)
        return _Solved(
            grid, solved.values, remaining, Nested(solved.field, known.field, box, source, 0.5 * finer.reach)
        )

    @staticmethod
    def _holds(values: np.ndarray, ceiling: np.ndarray, core: np.ndarray) -> bool:
        """Whether the finer solution stands in the core: no path from outside, as round a limit cycle, undercuts it."""
        return bool(core.any()) and np.max(ceiling[core] - values[core]) <= 0.25 * np.max(abs(ceiling[core]))

    def _least_data(self, ceiling: np.ndarray) -> float:
        return float(ceiling.min()) if self.problem.sources is None else 0.0

    def _above(
        self, grid: Grid, inside: np.ndarray | None, ceiling: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """A field above the solution, +inf where no path leads, and the longest path in widths of the grid."""
        if inside is None:
            return cone.lipschitz_envelope(ceiling, slopes * grid.spacing[:, None], grid.periodic), 1.0
        starts, slope = np.flatnonzero(np.isfinite(ceiling)), np.linalg.norm(slopes.max(axis=1))
        lengths = path_lengths(grid, inside, starts, ceiling.flat[starts] / slope)
        return slope * lengths, float(np.max(lengths, where=np.isfinite(lengths), initial=0) / grid.box.lengths.min())

    def _solve(
        self,
        grid: Grid,
        inside: np.ndarray | None,
        ceiling: np.ndarray,
        slopes: np.ndarray,
        *,
        core: np.ndarray | None = None,
        pin: np.ndarray | None = None,
        last: bool = True,
    ) -> _Solved:
        """The largest subsolution below `ceiling`; less its value at `pin`, if that is given."""
        start, detour = self._above(grid, inside, ceiling, slopes)
        inside = None if inside is None else np.isfinite(start)
        if inside is not None and not inside.any():
            return _Solved(grid, start, np.full(grid.shape, np.inf), GridField(grid, start))
        # What cannot be reached would rise for ever.
        highest = self._above(grid, inside, ceiling, slopes * (4 if self.sets.bounded else 1.5))[0]
        stepper = Stepper(
            self.flux, grid, stage.WALL, inside=inside, steepest=slopes.max() * (8 if self.sets.bounded else 1)
        )
        stepper.cap(np.minimum(ceiling, highest))
        level, slowest = self.problem.level, 0.2 * np.sum(self.sets.speeds / grid.spacing) or 1.0
        # Where constants are subsolutions nothing is below the least data. Without that bound, an undershoot on a
        # limit cycle would go round and round and deepen.
        bottom = self._least_data(ceiling) if self.rests and pin is None else -np.inf
        stepper.aim(level, slowest, bottom)
        stepper.start(start)
        offset = None if pin is None else lambda values: float(GridField(grid, values, self.order + 1)(pin[None])[0])
        cell, stencil = self.sets.scale * grid.spacing.min(), stage.WENO5 if self.order > 1 else stage.MONOTONE
        rough = relax(stepper, stage.MONOTONE, np.full(grid.shape, 2 * cell), detour, offset).values
        held = np.zeros(grid.shape, bool)
        if core is not None and self._holds(rough, ceiling, core):
            # This grid cannot resolve the cone, so the finer solution is held in place wherever no path undercuts it.
            held = core & (rough >= ceiling - 0.3 * cell)
            stepper.aim(np.where(held, 1e30 * (abs(level) + self.energy), level), slowest, bottom)
        if self.order > 1:
            # The solution is the limit from above: a value that starts too low at a rest point would stay so.
            lifted = rough + 0.05 * (np.nan_to_num(start, posinf=0) - rough).clip(0)
            stepper.start(np.where(held, ceiling, np.minimum(lifted, ceiling)))
        goal = np.full(
            grid.shape,
            max(self.goal, 1e-3 * cell) if last and self.aim.cells is None else self.goal / (1 if last else 4),
        )
        if last:
            goal[grid.nearest(self.aim.points)] = self.goal
        relaxed = relax(stepper, stencil, goal, detour, offset)
        if not relaxed.converged and last:
            self.notes.append(UNFINISHED)
        values = relaxed.values if inside is None else np.where(inside, relaxed.values, np.inf)
        capped = (stepper.u >= highest - 1e-3 * cell) & np.isinf(ceiling)
        shown = values if self.problem.domain is None else np.where(self.problem.domain.nodes(grid), values, np.inf)
        field = GridField(grid, shown, 6 if self.order > 1 else 2)
        return _Solved(grid, values, np.where(capped, np.inf, relaxed.remaining), field)
