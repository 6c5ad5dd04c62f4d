"""`solve`: from a problem to values with error bars."""

import functools
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.accuracy.critical import critical_value
from hjsolve.accuracy.ladder import Ladder
from hjsolve.accuracy.methods import choose_method, needs_witness
from hjsolve.accuracy.options import Options, read_options
from hjsolve.model.grid import Cells
from hjsolve.model.problems import CriticalValueProblem, EvolutionProblem, GridProblem
from hjsolve.model.solution import Path, Solution


@dataclass(frozen=True, eq=False)
class _Origin:
    """A grid of a ladder. With `settled`, the ladder chose it, and its bars need no finer grid."""

    ladder: Ladder
    cells: Cells
    elapsed: dict[float, float]
    settled: bool
    _known: dict[tuple[bytes, float], np.ndarray] = field(default_factory=dict)

    def errors(self, points: np.ndarray, time: float) -> np.ndarray:
        key = (points.tobytes(), time)
        if key not in self._known:
            found = (self.ladder.bars if self.settled else self.ladder.errors)(self.cells, points, self.elapsed[time])
            if len(points) > 1000:
                return found
            self._known[key] = found
        return self._known[key].copy()

    def path(self, point: np.ndarray) -> Path:
        from hjsolve.accuracy.paths import optimal_path

        return optimal_path(self.ladder, self.cells, point)


def build_ladder(problem: GridProblem, options: Options) -> Ladder:
    with work.task("setting up"), work.deadline(3 * options.budget):
        method = choose_method(problem, options)
    if not needs_witness(method):
        return Ladder(method, options.memory)
    monotone = replace(options, scheme="monotone", integrator=None, cfl=None)
    return Ladder(method, options.memory, functools.cache(lambda: build_ladder(problem, monotone)))


def solve_with(problem: GridProblem, options: Options) -> Solution:
    start, aim = time.perf_counter(), options.aim
    ladder = build_ladder(problem, options)
    if aim.cells is None:
        assert aim.tolerance is not None
        left = max(options.budget - (time.perf_counter() - start), options.budget / 2)
        cells = ladder.refine(aim.points, aim.times, aim.tolerance, left)
    else:
        cells = aim.cells
    elapsed = {problem.elapsed(s) if isinstance(problem, EvolutionProblem) else s: s for s in aim.times}
    fields = {t: ladder.run(cells).fields[s] for t, s in elapsed.items()}
    ladder.notes += ladder.run(cells).notes
    origin = _Origin(ladder, cells, elapsed, aim.cells is None)
    seconds = time.perf_counter() - start
    return Solution(
        problem,
        ladder.method.scheme,
        problem.box.grid(cells),
        aim.points,
        aim.tolerance,
        seconds,
        fields,
        origin,
        ladder.notes,
    )


def solve(
    problem: GridProblem,
    *,
    points: Any = None,
    times: Any = None,
    tolerance: float | None = None,
    nodes: Any = None,
    scheme: str | None = None,
    integrator: str | None = None,
    cfl: float | None = None,
    budget: float | None = None,
    memory: float | None = None,
) -> Any:
    """The viscosity solution of a problem as a `Solution`, or the `CriticalValue` for a problem of that kind.

    points: where the error bars must meet the tolerance; by default a few across the box.
    times: further snapshots of a time-dependent problem.
    tolerance: the absolute error to refine to. If it is missed, the result says so and `.converged` is false.
    nodes: solve on this one grid instead (one count, or one per axis).
    scheme: monotone, weno5 or filtered in time; marching, sweeping, monotone or skfmm for stationary problems.
    integrator, cfl: euler, rk3 or rk4, and the Courant number.
    budget, memory: the seconds (60) and gigabytes (a quarter of the machine's) that refinement may use.
    """
    options = read_options(problem, points, times, tolerance, nodes, scheme, integrator, cfl, budget, memory)
    if isinstance(problem, CriticalValueProblem):
        return critical_value(problem, options)
    return solve_with(problem, options)
