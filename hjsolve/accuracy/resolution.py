"""Features of a problem that fall between the nodes. Grids that all miss one agree with each other, and are wrong."""

import functools

import numpy as np

from hjsolve.formulas.formula import Formula
from hjsolve.model.field import GridField
from hjsolve.model.grid import Box, Cells, scattered
from hjsolve.model.problems import EvolutionProblem, GridProblem
from hjsolve.solvers import subcell


def _misfit(values: np.ndarray, seen: np.ndarray) -> float:
    """How far the first of some grids' interpolants is from the values, if their differences do not show that."""
    usable = np.isfinite(seen).all(axis=0)
    misfit, shown = (np.abs(gap[..., usable]).max(initial=0) for gap in (seen[0] - values, np.diff(seen, axis=0)))
    return float(misfit) if misfit > 3 * shown + 1e-11 * np.abs(values).max(initial=0) else 0.0


class Features:
    """The data and the hamiltonian at many scattered points, to hold against what each grid makes of them."""

    def __init__(self, problem: GridProblem) -> None:
        self.problem, self.box = problem, problem.box
        self._misfits: dict[tuple[int, Cells], float] = {}

    @functools.cached_property
    def _probes(self) -> list[tuple[Formula, np.ndarray, np.ndarray, float]]:
        """Each formula, the scattered points that say most of it, its values there, and the weight of a misfit."""
        problem, found = self.problem, []
        points = self.box.lower + self.box.lengths * scattered(60_000, self.box.dimension)
        points = points if problem.domain is None else points[problem.domain.holds(points.T)]
        formulas = [(problem.data, 1.0)] * (problem.domain is None) + [(problem.hamiltonian, np.inf)]
        for formula, weight in formulas:
            if formula is not None and formula.uses_x and len(points):
                values, slope = (
                    self._values(formula, points.T),
                    np.abs(formula.slope(points.T, self._momentum)).sum(axis=0),
                )
                # A narrow feature shows as an extreme value or a steep slope; the rest is a plain sample.
                ranked = np.argsort(values), np.argsort(slope)
                chosen = np.unique(
                    np.concatenate([np.arange(len(points))[:400], ranked[0][:50], ranked[0][-50:], ranked[1][-200:]])
                )
                chosen = chosen[np.isfinite(values[chosen])]
                found.append((formula, points[chosen], values[chosen], weight))
        return found

    @property
    def _momentum(self) -> np.ndarray:
        return 0.37 + 0.24 * np.arange(self.box.dimension)

    def _values(self, formula: Formula, x: object) -> np.ndarray:
        return formula.at(x, self._momentum)

    def _seen(self, formula: Formula, cells: Cells, points: np.ndarray) -> np.ndarray:
        grid = self.box.grid(cells)
        values = self._values(formula, grid.mesh())
        return GridField(grid, np.where(np.isfinite(values), values, np.inf), 4)(points)

    def _between_nodes(self, cells: Cells) -> float:
        """A path can wait on a kink of H that lies between the nodes, and gain its height all the time."""
        problem, grid = self.problem, self.box.grid(cells)
        if not (isinstance(problem, EvolutionProblem) and subcell.may_be_rough(H := problem.hamiltonian)):
            return 0.0
        if (-1, cells) not in self._misfits:

            def cost(x: list[np.ndarray]) -> np.ndarray:
                return np.nan_to_num(-H.at(self.box.repeat(x), 0 * self._momentum))

            self._misfits[-1, cells] = (
                1.5 * problem.time * float(np.max(cost(list(grid.mesh())) - subcell.lowered(cost, grid)))
            )
        return self._misfits[-1, cells]

    def _misses_a_moment(self, steps: int) -> bool:
        """Whether H has a feature in t that falls between so many even steps."""
        if not (isinstance(self.problem, EvolutionProblem) and self.problem.hamiltonian.uses_t):
            return False
        x, span = self.box.lower + 0.37 * self.box.lengths, Box(np.zeros(1), np.array([self.problem.time]), (False,))

        def H(t: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.problem.hamiltonian.at(x, self._momentum, t))

        t, grids = span.sample(20_000), [span.grid(max(steps // k, 2)) for k in (1, 2, 4)]
        return _misfit(H(t[:, 0]), np.array([GridField(grid, H(grid.axes[0]), 4)(t) for grid in grids])) > 0

    def unseen(self, finest: Cells) -> float:
        """A bound on the error from what a grid misses, unless its differences from coarser ones already show that.

        By the comparison principle, a misfit in the data moves the solution by no more than itself. No such bound
        holds for the hamiltonian.
        """
        total = np.inf if self._misses_a_moment(max(finest) // 2) else 0.0
        for m, (formula, points, values, weight) in enumerate(self._probes):
            if (m, finest) not in self._misfits:
                grids = [finest, *(tuple(max(1, n // k) for n in finest) for k in (2, 4))]
                seen = np.array([self._seen(formula, cells, points) for cells in grids])
                self._misfits[m, finest] = _misfit(values, seen)
            total += 2 * weight * self._misfits[m, finest] if self._misfits[m, finest] else 0.0
        return total + self._between_nodes(finest)
