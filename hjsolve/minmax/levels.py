"""The formulas above one dimension: S^c from the stationary solvers, on a ladder of levels and of grids."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from hjsolve import work
from hjsolve.accuracy import bars
from hjsolve.accuracy.methods import choose_method
from hjsolve.accuracy.options import Options
from hjsolve.executors import run_all
from hjsolve.minmax import table
from hjsolve.minmax.scope import Optimum, World
from hjsolve.model.field import Field, distance, spread_out
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.solvers.cone import first_slopes
from hjsolve.solvers.method import Aim

FINEST = 8  # levels are floor + energy * 2^(j/FINEST), for j in steps of FINEST or a power of two less
HIGHEST = 24 * FINEST


@dataclass(frozen=True, eq=False)
class Potential:
    field: Field
    doubt: Field
    order: int


def solve_level(world: World, H: Hamiltonian, level: float, source: np.ndarray, cells: int, aim: Aim) -> Potential:
    """One stationary solve. It is a job for an executor, so it takes and returns plain data."""
    problem, grid = world.stationary(H, level, source), world.box.grid(min(cells, 32))
    method = choose_method(problem.equation, Options(aim), level_is_safe=True)
    run = method.run((cells,) * problem.dimension)
    unseen = bars.total(method.terms(run, grid.points(), 0.0)).reshape(grid.shape)
    return Potential(run.fields[0.0], spread_out(grid, unseen), method.assured_order)


@dataclass(eq=False)
class _Search:
    """One point's optimisation, as far as it has got."""

    source: int
    optimise: Callable[[table.Table], table.Found]
    centre: float = 0.0  # the best level's j
    step: int = FINEST
    found: table.Found | None = None
    at_floor: bool = False
    error: float = np.inf


class Formulas:
    """Each solve gives S^c from one source to everywhere, and is shared by all the points that need it."""

    def __init__(self, world: World, tolerance: float, budget: float, executor: Executor | None) -> None:
        self.world, self.tolerance, self.budget, self.executor = world, tolerance, budget, executor
        self._solved: dict[tuple[int, int, int], Potential] = {}
        self.notes: list[str] = []

    def duality(self, sources: np.ndarray, y: np.ndarray) -> Optimum:
        """The least over the sources of sup over c of S^c(source, y) - ct."""
        self._prepare(self.world.H, sources, y)
        found = self._refine(
            [_Search(m, functools.partial(table.at_point, point)) for point in y for m in range(len(sources))]
        )
        best = np.arange(len(y)) * len(sources) + found.values.reshape(len(y), -1).argmin(axis=1)
        return Optimum(
            found.values[best], found.errors[best], found.levels[best], sources[best % len(sources)], found.saddle[best]
        )

    def representation(self, y: np.ndarray, swap: bool) -> Optimum:
        """The min-max formula, or with `swap` the max-min. With H(x, -p), one solve from y gives S^c(., y)."""
        starts = table.Starts(self.world)
        self._prepare(self.world.H.reversed(), y, starts.points[:: 1 + len(starts.points) // 200])
        form = starts.max_min if swap else starts.min_max
        return self._refine([_Search(m, functools.partial(form, point)) for m, point in enumerate(y)])

    def _prepare(self, H: Hamiltonian, sources: np.ndarray, targets: np.ndarray) -> None:
        world, self.H, self.sources = self.world, H, sources
        self.aim = Aim(targets, (0.0,), self.tolerance, None)
        speeds = np.repeat(world.box.lengths[:, None], 2, axis=1) / (5 * world.time)
        p = np.diag(first_slopes(H, sources[0], speeds).min(axis=1))
        self.energy = float(np.abs(H.at(sources[0][:, None], np.hstack([p, -p])) - world.floor).mean()) or 1.0
        self.lowest = FINEST * np.log2(self.tolerance / (4 * world.time * self.energy))

    def _level(self, j: float) -> float:
        return self.world.floor + self.world.floor_error + self.energy * 2 ** (j / FINEST)

    def _fetch(self, keys: list[tuple[int, int, int]]) -> list[Potential]:
        """The potentials for (source, level, cells)."""
        missing = [key for key in dict.fromkeys(keys) if key not in self._solved]
        solve = functools.partial(solve_level, self.world, self.H)
        jobs = [functools.partial(solve, self._level(j), self.sources[m], n, self.aim) for m, j, n in missing]
        self._solved.update(zip(missing, run_all(jobs, self.executor)))
        return [self._solved[key] for key in keys]

    def _table(self, source: int, run: range, cells: int) -> table.Table:
        potentials = self._fetch([(source, j, cells) for j in run])
        return lambda x: np.array([S.field(x) - self._level(j) * self.world.time for S, j in zip(potentials, run)])

    def _locate(self, search: _Search, cells: int) -> tuple[table.Found, float, float]:
        """Widen a run of levels until the best lies well inside it. Leaving out levels can only lower a supremum.

        Returns what was found, the best level's j, and how much the levels beyond the run could add.
        """
        step = search.step
        low = step * (round(max(search.centre, self.lowest) / step) - 2)
        high = low + 4 * step
        while True:
            found = search.optimise(self._table(search.source, range(low, high + 1, step), cells))
            j = low + found.place * step
            if np.isinf(found.value) or low + step <= j <= high - step:
                return found, j, 0.0
            if j > high - step and high >= HIGHEST:
                return found, j, np.inf
            if j > high - step:
                high += step * (1 if j < high else 2)
            elif low > self.lowest:
                low -= step * (1 if j > low else 2)
            else:  # S^c grows with c, so below the run the supremum can gain only through -ct
                return found, j, (self._level(low) - self.world.floor) * self.world.time

    def _grid_error(self, search: _Search, found: table.Found, j: float, cells: int) -> float:
        x, errors = found.rivals, []
        for level in {search.step * math.floor(j / search.step), search.step * math.ceil(j / search.step)}:
            finest, *_ = rungs = self._fetch([(search.source, level, cells // k) for k in (1, 2, 4)])
            bar = bars.from_fields([S.field for S in rungs], self.world.box, (cells,) * x.shape[1], x, finest.order)
            errors.append(bar + np.where(np.isfinite(finest.field(x)), finest.doubt(x), 0))
        return float(np.max(1.4 * np.array(errors) - found.excess))  # interpolation between levels can amplify so much

    def _improve(self, search: _Search, cells: int) -> bool:
        """Solve on a grid, and put the levels closer if that is what the error needs. True if it needs a finer grid."""
        found, j, beyond = self._locate(search, cells)
        on_grid = self._grid_error(search, found, j, cells)
        search.found, search.centre, search.at_floor = found, j, 0 < beyond < np.inf
        search.error = on_grid + beyond + found.slack + found.interpolation + self.world.floor_error * self.world.time
        closer = found.interpolation > self.tolerance / 4 and search.step > 1
        search.step //= 2 if closer else 1
        return search.error > self.tolerance and (not closer or on_grid > self.tolerance)

    def _refine(self, searches: list[_Search]) -> Optimum:
        end, d = time.monotonic() + self.budget, self.world.box.dimension
        cells, todo = 64 if d == 2 else 32, searches
        for search in searches:
            search.centre = self._locate(search, cells // 2)[1]
        with contextlib.suppress(work.OutOfTime):
            while todo:
                began, first = time.monotonic(), searches[0].found is None
                with (
                    work.task(f"levels on {cells + 1} nodes per axis"),
                    work.deadline(np.inf if first else end - began),
                ):
                    finer = [self._improve(search, cells) for search in todo]
                todo = [search for search in todo if search.error > self.tolerance]
                if any(finer) and (5 * time.monotonic() - 4 * began > end or (2 * cells) ** d > 2e7):
                    break
                cells *= 2 if any(finer) else 1
        if todo:
            self.notes.append("The formula's share of the tolerance was not reached in time (raise `budget`).")
        return Optimum(*map(np.array, zip(*map(self._outcome, searches))))

    def _outcome(self, search: _Search) -> tuple[float, float, float, np.ndarray, bool]:
        if (found := search.found) is None:
            raise work.OutOfTime("The time budget ran out before any level was solved. Raise `budget`.")
        level = self.world.floor if search.at_floor else self._level(search.centre)
        saddle = distance(found.value, found.swapped) <= 2 * search.error + self.tolerance / 2
        return found.value, search.error, level, found.rivals[0], bool(saddle)
