"""The formulas above one dimension: S^c from the stationary solvers, on a ladder of levels and of grids."""

import functools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from hjsolve import work
from hjsolve.accuracy import bars
from hjsolve.accuracy.methods import stationary_method
from hjsolve.accuracy.options import Options
from hjsolve.executors import run_all
from hjsolve.minmax.scope import Optimum, World
from hjsolve.model.domain import Domain
from hjsolve.model.field import Field
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.search import dips, peak, polish
from hjsolve.solvers.boundary import boundary_points
from hjsolve.solvers.cone import first_slopes
from hjsolve.solvers.method import Aim
from hjsolve.solvers.window import spread_out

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
    method = stationary_method(problem, Options(aim), level_is_safe=True)
    run = method.run((cells,) * problem.dimension)
    return Potential(run.fields[0.0], spread_out(grid, run.doubt(grid.points(), 0.0).reshape(grid.shape)), method.order)


@dataclass(frozen=True)
class _Found:
    value: float
    place: float  # the best level's j
    x: np.ndarray
    slack: float  # the error of the searches over c and x
    interpolation: float  # that of the curve through the levels
    swapped: float  # the infimum over x at that level


class Formulas:
    """Each solve gives S^c from one source to everywhere, and is shared by all the points that need it."""

    def __init__(self, world: World, tolerance: float, budget: float, executor: Executor | None) -> None:
        self.world, self.tolerance, self.budget, self.executor = world, tolerance, budget, executor
        self.domain = None if world.domain is None else Domain(world.domain, world.box)
        self._solved: dict[tuple[int, int, int], Potential] = {}
        self.notes: list[str] = []

    def duality(self, sources: np.ndarray, y: np.ndarray) -> Optimum:
        """The least over the sources of sup over c of S^c(source, y) - ct."""
        self.H, self.sources, self.targets = self.world.H, sources, y
        tasks = [(m, functools.partial(self._at_point, point)) for point in y for m in range(len(sources))]
        found = self._refine(tasks)
        best = np.arange(len(y)) * len(sources) + found.values.reshape(len(y), -1).argmin(axis=1)
        return Optimum(
            found.values[best], found.errors[best], found.levels[best], sources[best % len(sources)], found.saddle[best]
        )

    def representation(self, y: np.ndarray, swap: bool) -> Optimum:
        """The min-max formula, or with `swap` the max-min. With H(x, -p), one solve from y gives S^c(., y)."""
        self.H, self.sources = self.world.H.reversed(), y
        grid = self.world.box.grid({2: 96, 3: 24}.get(y.shape[1], 10))
        self.candidates = grid.points() if self.domain is None else boundary_points(self.domain, grid)
        self.grid, self.targets = grid, self.candidates[:: 1 + len(self.candidates) // 200]
        return self._refine([(m, functools.partial(self._over_x, point, swap)) for m, point in enumerate(y)])

    def _level(self, j: float) -> float:
        return self.world.floor + self.world.floor_error + self.energy * 2 ** (j / FINEST)

    def _fetch(self, keys: list[tuple[int, int, int]]) -> list[Potential]:
        """The potentials for (source, level, cells)."""
        aim, missing = (
            Aim(self.targets, (0.0,), self.tolerance, None),
            [k for k in dict.fromkeys(keys) if k not in self._solved],
        )
        jobs = [
            functools.partial(solve_level, self.world, self.H, self._level(j), self.sources[m], n, aim)
            for m, j, n in missing
        ]
        self._solved.update(zip(missing, run_all(jobs, self.executor)))
        return [self._solved[key] for key in keys]

    def _at_point(self, point: np.ndarray, table: Callable[[np.ndarray], np.ndarray]) -> _Found:
        value, place, last = (float(a[0]) for a in peak(table(point[None])))
        return _Found(value, place, point, 0.0, last, value)

    def _over_x(self, point: np.ndarray, swap: bool, table: Callable[[np.ndarray], np.ndarray]) -> _Found:
        data, box = self.world.data, self.world.box
        assert data is not None

        def settle(x: np.ndarray) -> np.ndarray:
            return box.wrap(x) if self.domain is None else self.domain.project(x)

        def totals(x: np.ndarray) -> np.ndarray:
            known = np.nan_to_num(x)
            return np.nan_to_num(table(known) + data.at(known.T) + 0 * x[:, 0], nan=np.inf, posinf=np.inf)

        points = self.candidates if self.domain is not None else np.vstack([self.candidates, point])
        scan = totals(points)

        def infimum(reduce: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, float, float]:
            values = reduce(scan)
            chosen = (
                [np.argmin(values)]
                if self.domain is not None
                else [-1, *set(dips(values[:-1].reshape(1, *self.grid.shape), 2)[0])]
            )
            x, found, spread = polish(
                lambda _, z: reduce(totals(settle(z.reshape(-1, len(point))))).reshape(z.shape[:2]),
                points[chosen],
                self.grid.spacing,
                2.5,
            )
            if not found.min() < values.min():
                return points[np.argmin(values)], float(values.min()), float(spread.max())
            return settle(x)[np.argmin(found)], float(found.min()), float(spread[np.argmin(found)])

        def between(place: float) -> Callable[[np.ndarray], np.ndarray]:
            """The curve through the five levels nearest to a place among them, evaluated there."""
            first = int(np.clip(round(place) - 2, 0, len(scan) - 5))
            weights = np.linalg.solve(np.vander(np.arange(5.0)).T, np.vander([place - first], 5)[0])
            return lambda rows: np.where(
                np.isfinite(five := rows[first : first + 5]).all(axis=0),
                weights @ np.nan_to_num(five, posinf=0),
                np.inf,
            )

        if swap:  # the inner infimum has kinks in c, so it is taken on the interpolated potentials
            places = np.linspace(0, len(scan) - 1, 128 * (len(scan) - 1) + 1)
            curve = np.array(
                [
                    between(place)(
                        scan[:, (scan - scan.min(axis=1, keepdims=True)).min(axis=0) <= np.ptp(scan.min(axis=1))]
                    ).min()
                    for place in places
                ]
            )
            place = float(places[top := int(np.argmax(curve))])
            x, value, spread = infimum(between(place))
            slack = spread + abs(value - curve[top]) + np.ptp(curve[max(top - 1, 0) : top + 2])
            return _Found(
                value, place, x, slack, float(peak(totals(x[None]))[2][0]), infimum(lambda rows: peak(rows)[0])[1]
            )
        x, value, spread = infimum(lambda rows: peak(rows)[0])
        _, place, last = (float(a[0]) for a in peak(totals(x[None])))
        return _Found(value, place, x, spread, last, infimum(between(place))[1])

    def _optimise(
        self, m: int, search: Callable[..., _Found], cells: int, centre: float, step: int
    ) -> tuple[_Found, float, float]:
        """Widen a run of levels until the best lies well inside it. Leaving out levels can only lower a supremum."""
        low = step * (round(max(centre, self.lowest) / step) - 2)
        high = low + 4 * step
        while True:
            run = range(low, high + 1, step)
            fields = self._fetch([(m, j, cells) for j in run])
            found = search(
                lambda x, fields=fields, run=run: np.array(
                    [p.field(x) - self._level(j) * self.world.time for p, j in zip(fields, run)]
                )
            )
            j = low + found.place * step
            if np.isfinite(found.value) and j < low + step and low > self.lowest:
                low -= step * (1 if j > low else 2)
            elif np.isfinite(found.value) and j > high - step and high < HIGHEST:
                high += step * (1 if j < high else 2)
            else:
                # S^c grows with c, so below the run the supremum can gain only through -ct.
                open_end = (self._level(low) - self.world.floor) * self.world.time if j < low + step else 0.0
                return found, j, np.inf if j > high - step and np.isfinite(found.value) else open_end

    def _grid_error(self, m: int, j: float, step: int, cells: int, x: np.ndarray) -> float:
        errors = []
        for level in {step * int(np.floor(j / step)), step * int(np.ceil(j / step))}:
            rungs = self._fetch([(m, level, cells // k) for k in (1, 2, 4)])
            found = bars.from_fields(
                [p.field for p in rungs], self.world.box, (cells,) * len(x), x[None], rungs[0].order
            )
            errors.append(found[0] + (rungs[0].doubt(x[None])[0] if np.isfinite(rungs[0].field(x[None])[0]) else 0))
        return 1.4 * float(max(errors))  # interpolation between levels can amplify by that much

    def _refine(self, tasks: Sequence[tuple[int, Callable[..., _Found]]]) -> Optimum:
        world, end = self.world, time.monotonic() + self.budget
        speeds = np.repeat(world.box.lengths[:, None], 2, axis=1) / (5 * world.time)
        p = np.diag(first_slopes(self.H, self.sources[0], speeds).min(axis=1))
        self.energy = float(np.abs(self.H.at(self.sources[0][:, None], np.hstack([p, -p])) - world.floor).mean()) or 1.0
        self.lowest = FINEST * np.log2(self.tolerance / (4 * world.time * self.energy))
        cells, steps, best = 64 if world.box.dimension == 2 else 32, [FINEST] * len(tasks), dict[int, tuple]()
        centres = [self._optimise(m, search, cells // 2, 0, FINEST)[1] for m, search in tasks]
        try:
            while todo := [k for k in range(len(tasks)) if k not in best or best[k][1] > self.tolerance]:
                began, refine_grid = time.monotonic(), False
                with work.task(f"levels on {cells + 1} nodes per axis"), work.deadline(end - began if best else np.inf):
                    for k in todo:
                        found, centres[k], beyond = self._optimise(*tasks[k], cells, centres[k], steps[k])
                        on_grid = self._grid_error(tasks[k][0], centres[k], steps[k], cells, found.x)
                        error = on_grid + beyond + found.slack + found.interpolation + world.floor_error * world.time
                        level = world.floor if 0 < beyond < np.inf else self._level(centres[k])
                        best[k] = (
                            found.value,
                            error,
                            level,
                            found.x,
                            abs(found.value - found.swapped) <= 2 * error + self.tolerance / 2,
                        )
                        closer = found.interpolation > self.tolerance / 4 and steps[k] > 1
                        steps[k] //= 2 if closer else 1
                        refine_grid |= error > self.tolerance and (not closer or on_grid > self.tolerance)
                if refine_grid and (
                    time.monotonic() + 4 * (time.monotonic() - began) > end or (2 * cells) ** world.box.dimension > 2e7
                ):
                    raise work.OutOfTime
                cells *= 2 if refine_grid else 1
        except work.OutOfTime:
            if len(best) < len(tasks):
                raise
            self.notes.append(
                f"The formula's own tolerance was not reached within {self.budget:.3g} s (raise `budget`)."
            )
        return Optimum(*map(np.array, zip(*(best[k] for k in range(len(tasks))))))
