"""scikit-fmm behind the same interface, as a check on our own marching."""

from collections.abc import Sequence

import numpy as np

from hjsolve.analysis.metric import Metric
from hjsolve.errors import InputError
from hjsolve.geometry import boundary
from hjsolve.model.field import GridField, Restricted
from hjsolve.model.grid import Cells, Grid
from hjsolve.model.problems import StationaryProblem
from hjsolve.solvers.marching import Marching
from hjsolve.solvers.method import Run


class ScikitFmm(Marching):
    """It starts from a curve, so a point source becomes a circle of two cells, and the order is 1."""

    def __init__(self, problem: StationaryProblem, metric: Metric) -> None:
        try:
            import skfmm
        except ImportError:
            raise InputError(
                "The scheme 'skfmm' needs scikit-fmm. Install the `fmm` extra (pip install '.[fmm]' in "
                "the checkout, or "
                "pip install scikit-fmm; it needs a C++ compiler), or use 'marching'."
            ) from None
        if metric.axes > 1 or (problem.data is not None and problem.data.uses_x):
            raise InputError(
                "scikit-fmm takes one speed for all directions, and constant boundary data. Use 'marching'."
            )
        super().__init__(problem, metric, 1)
        self.scheme, self.bytes_per_node, self._travel_time = "skfmm", 100, skfmm.travel_time

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        problem, grid = self.problem, self.problem.box.grid(cells)
        inside = np.ones(grid.shape, bool) if problem.domain is None else problem.domain.nodes(grid)
        slowness = np.broadcast_to(self.slowness_on(grid, inside)[0], grid.shape)
        if problem.sources is not None:
            values = np.min([self._from_point(grid, x, slowness, inside) for x in problem.sources], axis=0)
        else:
            assert problem.domain is not None and problem.data is not None
            boundary.boundary_points(problem.domain, grid)
            values = problem.data.compact(()) + self._times(
                grid, problem.domain.level(grid.mesh()), slowness, np.isfinite(slowness)
            )
        field = GridField(grid, np.where(inside, values, np.inf), 2)
        return Run({0.0: field if problem.domain is None else Restricted(field, problem.domain.holds)})

    def _from_point(self, grid: Grid, source: np.ndarray, slowness: np.ndarray, inside: np.ndarray) -> np.ndarray:
        gap = np.linalg.norm(self.problem.box.offset(grid.points(), source), axis=1).reshape(grid.shape)
        radius, local = 2.01 * grid.spacing.max(), self.metric.slowness(source)[0]
        return np.where(gap < radius, gap * local, radius * local + self._times(grid, gap - radius, slowness, inside))

    def _times(self, grid: Grid, curve: np.ndarray, slowness: np.ndarray, free: np.ndarray) -> np.ndarray:
        # Its thresholds are absolute, so it is given numbers of order 1.
        h, typical = grid.spacing.max(), np.median(slowness[np.isfinite(slowness)])
        masked = np.ma.MaskedArray(curve / np.abs(curve).max(), ~(free & np.isfinite(slowness)))
        try:
            times = self._travel_time(masked, typical / slowness, list(grid.spacing / h), periodic=list(grid.periodic))
        except (ValueError, RuntimeError) as error:
            raise InputError(f"scikit-fmm could not solve this ({error}). Use more nodes, or 'marching'.") from None
        return h * typical * np.ma.filled(times, np.inf)
