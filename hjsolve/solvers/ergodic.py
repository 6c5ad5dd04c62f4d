"""The critical value as the rate at which the solution of u_t + H(x, Du) = 0 falls in the long run."""

from collections.abc import Sequence

import numpy as np

from hjsolve.analysis.level_sets import LevelSets
from hjsolve.model.field import GridField
from hjsolve.model.grid import Cells, Grid
from hjsolve.model.problems import GridProblem
from hjsolve.schemes import slow_flux
from hjsolve.schemes.flux import Flux
from hjsolve.schemes.scheme import INTEGRATORS, Scheme
from hjsolve.schemes.stepper import Edge, Stepper
from hjsolve.solvers.method import Aim, Method, Run

MOST_DOUBLINGS = 11


class Ergodic(Method):
    """By comparison, the rate lies between the least and the greatest fall per unit time over any interval.

    Its result is a constant field, so that it is refined like any other.
    """

    def __init__(self, problem: GridProblem, scheme: Scheme, aim: Aim, lower: float, upper: float) -> None:
        """`lower` and `upper` are known bounds on the critical value."""
        self.problem, self.settings, self.scheme, self.order = problem, scheme, scheme.name, scheme.order
        H, x = problem.hamiltonian, problem.samples
        self.sets = LevelSets.of(H, upper + 0.1 * (upper - lower), x)
        self.flux = Flux.of(H, problem.box, x, 0.0, self.sets.scale)
        self.goal = 6 * aim.negligible(upper - lower, min(self.order, 2))
        self.notes = [slow_flux.NOTE] * (not self.flux.is_compiled)
        self._latest: GridField | None = None

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        box, grid, scheme = self.problem.box, self.problem.box.grid(cells), self.settings
        inside = None if self.problem.domain is None else self.problem.domain.nodes(grid)
        stepper = Stepper(self.flux, grid, Edge.WALL, inside=inside, steepest=4 * self.sets.slopes(10).max())
        stepper.start(self._start(grid))
        span = 1 / np.max(self.sets.speeds / box.lengths)  # the time to cross the box
        spreads = []
        for _ in range(MOST_DOUBLINGS):
            before = stepper.u.copy()
            stepper.advance(stepper.time + span, scheme, scheme.cfl or INTEGRATORS[scheme.integrator].cfl)
            rates = ((before - stepper.u) / span)[... if inside is None else inside]
            # Separate pieces of a domain have separate rates, and the greatest counts.
            rate, spread = (
                (np.mean(rates), np.ptp(rates))
                if inside is None
                else (np.max(rates), np.max(rates) - np.quantile(rates, 0.9))
            )
            spreads.append(float(spread))
            if spread <= self.goal:
                break
            span *= 2
        if inside is None:
            self._latest = GridField(grid, stepper.u - stepper.u.min(), 4)
        constant = GridField(box.grid(2), np.full(box.grid(2).shape, rate), 2)
        return Run({0.0: constant}, lambda points, time: np.full(len(points), spreads[-1]))

    def _start(self, grid: Grid) -> np.ndarray:
        """The rate does not depend on the start, and the last grid's solution is near this one's."""
        return np.zeros(grid.shape) if self._latest is None else self._latest.on(grid)
