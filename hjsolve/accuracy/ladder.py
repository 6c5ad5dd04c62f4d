"""A method's solutions on a ladder of grids, and the error bars that they give each other."""

import math
import time
from collections.abc import Callable

import numpy as np

from hjsolve import work
from hjsolve.accuracy import bars
from hjsolve.accuracy.resolution import Features
from hjsolve.errors import SolverError
from hjsolve.model.field import distance
from hjsolve.model.grid import Cells
from hjsolve.schemes.stepper import BlowUp
from hjsolve.solvers.method import Method, Run

FEWEST_CELLS = 8  # a coarser grid says nothing
CHEAP = 4e7  # node updates that are not worth saving


def scaled(cells: Cells, factor: float) -> Cells:
    return tuple(max(1, round(n * factor)) for n in cells)


class Ladder:
    def __init__(self, method: Method, memory: float | None, witness: Callable[[], "Ladder"] | None = None) -> None:
        """`witness` makes the ladder of a monotone scheme, for methods that could converge to a wrong solution."""
        self.method, self.memory, self._witness = method, memory, witness
        self.box, self.features = method.problem.box, Features(method.problem)
        self.notes = method.notes
        self._runs: dict[Cells, Run] = {}
        self._seconds: dict[Cells, float] = {}

    def run(self, cells: Cells) -> Run:
        if cells not in self._runs:
            work.require_memory(self.method.memory(cells), self.memory)
            start = time.perf_counter()
            with work.task(f"{self.method.scheme} on {' x '.join(map(str, self.box.grid(cells).shape))} nodes"):
                self._runs[cells] = self.method.run(cells)
            self._seconds[cells] = time.perf_counter() - start
        return self._runs[cells]

    def errors(self, cells: Cells, points: np.ndarray, elapsed: float) -> np.ndarray:
        """The bars of the solution on one grid, from coarser grids and, where those are cheap or needed, finer ones."""
        fine, fewest = cells, (4 if len(cells) < 4 else 3) * FEWEST_CELLS
        while self._fits(finer := scaled(fine, 2)) and (
            min(fine) < fewest or (finer[0] <= 4 * cells[0] and self._is_cheap(finer))
        ):
            fine = finer
        ours, theirs = (self.run(n).fields[elapsed](points) for n in (cells, fine))
        return 1.25 * distance(ours, theirs) + self.bars(fine, points, elapsed)

    def _is_cheap(self, cells: Cells) -> bool:
        return math.prod(cells) * self.method.stretch * (max(cells) if self.method.growth else 60) <= CHEAP

    def _fits(self, cells: Cells) -> bool:
        return self.method.memory(cells) <= (self.memory or work.machine_memory() / 4)

    def bars(self, cells: Cells, points: np.ndarray, elapsed: float) -> np.ndarray:
        """The bars of the solution on one grid, from coarser grids alone."""
        rungs = [scaled(cells, 0.5**k) for k in range(4)]
        rungs = rungs[: 4 if min(rungs[3]) >= FEWEST_CELLS else 3]
        fields = [self.run(n).fields[elapsed] for n in rungs]
        found = bars.from_fields(fields, self.box, cells, points, self.method.order)
        try:
            found = found + self.run(cells).doubt(points, elapsed) + self.features.unseen(cells)
        except BlowUp:  # in a solve that was to show how much something matters
            found = found + np.inf
        if (domain := self.method.problem.domain) is not None:
            found = np.where(domain.holds(points.T), found, 0.0)
        return found if self._witness is None else self._cross_check(found, fields[0](points), cells, points, elapsed)

    def _cross_check(
        self, found: np.ndarray, values: np.ndarray, cells: Cells, points: np.ndarray, elapsed: float
    ) -> np.ndarray:
        assert self._witness is not None
        witness = self._witness()
        for _ in range(2):  # it costs a tenth as much, and its bars are wider
            cells = scaled(cells, 2) if witness._is_cheap(scaled(cells, 2)) else cells
        gap, allowed = (
            distance(values, witness.run(cells).fields[elapsed](points)),
            witness.bars(cells, points, elapsed),
        )
        # Unless it is far more accurate, the high-order scheme is not in its smooth regime, and its rate cannot be
        # trusted.
        doubtful = (gap > found + allowed) | (found > 0.003 * allowed)
        return np.where(doubtful, gap + allowed, found)

    def refine(
        self, points: np.ndarray, times: tuple[float, ...], tolerance: float, budget: float, first: int = 0
    ) -> Cells:
        """The first grid whose bars meet the tolerance, or the best that the budget allows."""
        end, d = time.monotonic() + budget, self.box.dimension
        cells = (first or {1: 64, 2: 48 if self.method.growth else 64, 3: 32}.get(d, 24),) * d
        while not self._fits(cells) and min(cells) > FEWEST_CELLS:
            cells = scaled(cells, 0.75)
        tried: list[tuple[float, Cells]] = []
        while True:
            try:
                with work.deadline(end - time.monotonic() if tried else 3 * budget):
                    worst = max(float(np.max(self.bars(cells, points, s))) for s in times)
            except SolverError as error:
                if not tried:
                    raise
                reason = (
                    "the time ran out (raise `budget`)"
                    if isinstance(error, work.OutOfTime)
                    else f"a finer grid failed. {str(error).rstrip('.')}"
                )
                break
            tried.append((worst, cells))
            if worst <= tolerance:
                return cells
            cells, reason = self._next(tried, tolerance, end - time.monotonic())
            if reason:
                break
        self.notes.append(f"The tolerance {tolerance:g} was not reached: {reason}.")
        return min(reversed(tried), key=lambda entry: entry[0])[1]

    def _next(self, tried: list[tuple[float, Cells]], tolerance: float, left: float) -> tuple[Cells, str]:
        """The next grid to try, or the reason why there is none."""
        worst, cells = tried[-1]
        if (
            len(tried) > 4
            and self._seconds[cells] > 2
            and not worst < 0.9 * tried[-5][0]
            and not self.features.unseen(cells)
        ):
            return cells, "the error bars no longer fall"
        power = len(cells) + self.method.growth
        # A smaller step needs coarse grids of its own, and is worth it only when a doubling is dear.
        modest = (
            len(tried) > 1
            and self._seconds[cells] * 2**power > 4
            and worst * (worst / tried[-2][0]) ** 0.5 < 0.8 * tolerance
        )
        for factor in (1.5,) if modest else (2, 1.5):
            finer = scaled(cells, factor)
            if self._fits(finer) and self._seconds[cells] * factor**power * 0.85 < left:
                return finer, ""
        if not self._fits(finer):
            return cells, "a finer grid would not fit in the memory allowed (raise `memory`)"
        return cells, "a finer grid would take too long (raise `budget`)"
