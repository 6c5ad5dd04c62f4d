"""H(x, Du) = level for any convex H, from sources or from boundary data.

The cone at a source is resolved on nested grids. A source at a rest point needs none, for there the solution is smooth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjsolve.geometry import boundary
from hjsolve.geometry.nesting import Nested, Patch, patches
from hjsolve.model.convexity import ROUND, bends, least
from hjsolve.model.field import Field, GridField, Least, Restricted
from hjsolve.model.grid import Cells, Grid
from hjsolve.model.problems import StationaryProblem
from hjsolve.schemes import slow_flux
from hjsolve.solvers import cone
from hjsolve.solvers.marching import near_source
from hjsolve.solvers.method import Aim, Method, Run
from hjsolve.solvers.obstacle import find_rim
from hjsolve.solvers.steady import Equation, Task, settle, stands
from hjsolve.solvers.window import spread_out

UNFINISHED = (
    "The iteration hit its cap before it converged; where it was still moving, the error bars are infinite. "
    "The level may be at or just below the critical value, or part of the box may be out of reach."
)


@dataclass(frozen=True, eq=False)
class _Solved:
    values: np.ndarray
    remaining: np.ndarray
    field: Field
    converged: bool


class Sweeping(Method):
    problem: StationaryProblem
    bytes_per_node = 160

    def __init__(self, problem: StationaryProblem, scheme: str, aim: Aim) -> None:
        self.problem, self.scheme, self.aim = problem, scheme, aim
        self.equation = Equation(problem, 1 if scheme == "monotone" else 5)
        H, sets, domain = problem.hamiltonian, self.equation.sets, problem.domain
        self.order = min(self.equation.order, 4 if domain is None else 2 if problem.sources is None else 1)
        self.goal = aim.negligible(sets.scale * problem.box.lengths.max(), min(self.equation.order, 3))
        self.notes = [slow_flux.NOTE] * (not self.equation.flux.is_compiled)
        self.notes += [boundary.CUT] if problem.sources is None and domain and boundary.is_cut(domain) else []
        e, speeds = cone.top_speeds(H, problem.samples, 0, sets.scale)
        self.barred = e[speeds <= 0]  # the directions in which nothing moves

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        problem, grid = self.problem, self.problem.box.grid(cells)
        # An unbounded slope is cut off, higher on each finer grid, so that the differences between grids show its
        # effect.
        slopes = self.equation.sets.slopes(4 * math.log2(max(cells)))
        fields: list[Field]
        if problem.sources is None:
            solved = [self._from_boundary(grid, slopes)]
            fields = [solved[0].field]
        else:
            solved = [self._from_source(grid, cells, source, slopes) for source in problem.sources]
            reach = (
                cone.within_reach(problem.box, x[None], self.barred, np.zeros(len(self.barred)))
                for x in problem.sources
            )
            fields = [Restricted(part.field, allowed) for part, allowed in zip(solved, reach)]
        field = Least(fields) if problem.domain is None else Restricted(Least(fields), problem.domain.holds)
        starts = [None] if problem.sources is None else problem.sources
        remaining = [
            spread_out(grid, part.remaining + self.equation.rest_errors(grid, part.values, x))
            for part, x in zip(solved, starts)
        ]

        def doubt(points: np.ndarray, time: float) -> np.ndarray:
            return np.max(
                [np.where(np.isfinite(f(points)), left(points), 0) for f, left in zip(fields, remaining)], axis=0
            )

        return Run({0.0: field}, doubt, () if all(part.converged for part in solved) else (UNFINISHED,))

    def _task(self, grid: Grid, slopes: np.ndarray, outermost: bool) -> Task:
        goal = np.full(grid.shape, self.goal if outermost else self.goal / 4)
        if outermost and self.aim.cells is None:  # away from the requested points, more may be left to the bars
            goal = np.maximum(goal, 1e-3 * self.equation.sets.scale * grid.spacing.min())
            goal[grid.nearest(self.aim.points)] = self.goal
        return Task(grid, self._inside(grid), np.full(grid.shape, np.inf), slopes, goal, 0.0)

    def _inside(self, grid: Grid) -> np.ndarray | None:
        """The nodes that take part. Round a source, a curved wall's staircase is moved out, where it feeds no node
        inside.
        """
        domain, H = self.problem.domain, self.problem.hamiltonian
        inside = None if domain is None else domain.nodes(grid)
        if domain is not None and inside is not None and self.problem.sources is not None and self.equation.order > 1:
            rim = find_rim(domain, grid, inside, 1.3)
            x = grid.point(index := rim.index[rim.curvature > 0]).T
            if len(index):  # but only where the equation still makes sense
                usable = ~bends(H, x)[0] & (least(H, x)[0] < self.problem.level)
                inside[tuple(index[usable].T)] = True
        return inside

    def _solve(self, task: Task) -> _Solved:
        relaxed, domain = settle(self.equation, task), self.problem.domain
        shown = relaxed.values if domain is None else np.where(domain.nodes(task.grid), relaxed.values, np.inf)
        return _Solved(
            relaxed.values, relaxed.remaining, GridField(task.grid, shown, self.equation.order + 1), relaxed.converged
        )

    def _from_boundary(self, grid: Grid, slopes: np.ndarray) -> _Solved:
        problem, task = self.problem, self._task(grid, slopes, True)
        assert problem.domain is not None and problem.data is not None and task.inside is not None
        layer = boundary.Layer(
            problem.hamiltonian, problem.domain, problem.data, grid, task.inside, 1.5 * grid.spacing.max()
        )
        task.ceiling[layer.index] = layer.steady(problem.level, slopes.max())
        return self._solve(replace(task, bottom=float(task.ceiling.min())))

    def _from_source(self, grid: Grid, cells: Cells, source: np.ndarray, slopes: np.ndarray) -> _Solved:
        level = self.problem.level
        at_rest = least(self.problem.hamiltonian, source[:, None])[0].item() >= level - ROUND * (
            abs(level) + self.equation.energy
        )
        # The cone that starts the finest patch is wrong by about its rise over a cell or two.
        rise, full = (
            2 * slopes.max() * grid.spacing.max(),
            round((3 if self.equation.order > 1 else 1) * math.log2(max(cells))) - 3,
        )
        depth = 0 if at_rest else min(full, max(3, math.ceil(math.log2(rise / self.goal))))
        *outer, finer = patches(grid, source, cells, depth)
        task = self._task(finer.grid, slopes, not outer)
        nodes, places = near_source(finer.grid, source, task.inside)
        costs = np.maximum(-slopes[:, 0] * (places - source), slopes[:, 1] * (places - source)).sum(axis=1)
        task.ceiling.flat[nodes] = np.where(costs == costs.min(initial=np.inf), 0, np.inf) if at_rest else costs
        solved = self._solve(replace(task, pin=source if at_rest else None))
        for patch in reversed(outer):
            solved, finer = (
                self._around(patch, self._task(patch.grid, slopes, patch is outer[0]), finer, solved, source),
                patch,
            )
        return replace(solved, remaining=solved.remaining + (rise / 2 ** len(outer) if 0 < depth < full else 0))

    def _around(self, patch: Patch, task: Task, finer: Patch, known: _Solved, source: np.ndarray) -> _Solved:
        """Solve on a patch, given the solution on the next finer one.

        That is an upper bound, as its paths are confined.
        """
        grid, box = patch.grid, self.problem.box
        shared, kept = finer.coarsened(known.values)
        where, core = np.ix_(*patch.indices_of(shared)), np.zeros(grid.shape, bool)
        task.ceiling[where] = kept
        core[where] = np.all(abs(shared.points() - source) <= finer.reach / 2, axis=1).reshape(
            kept.shape
        ) & np.isfinite(kept)
        guess = None
        if np.all(patch.reach < box.lengths / 24) and task.inside is None:  # so near the source, the solution is a cone
            shrink = 1.05 * np.max(patch.reach / finer.reach) + 0.1
            inner = GridField(finer.grid, known.values, 2)
            guess = shrink * inner(source + (grid.points() - source) / shrink).reshape(grid.shape)
        solved = self._solve(replace(task, core=core, guess=guess))
        carried = finer.coarsened(known.remaining)[1][core[where]]
        remaining = solved.remaining + np.max(carried, where=np.isfinite(carried), initial=0)
        nested = Nested(solved.field, known.field, box, source, finer.reach / 2)
        return replace(
            solved, remaining=remaining, field=nested if stands(solved.values, task.ceiling, core) else solved.field
        )
