"""Initial, terminal and exit problems on a domain: paths begin on its boundary and stay in its closure."""

from collections.abc import Sequence

import numpy as np

from hjsolve.geometry import boundary
from hjsolve.geometry.envelope import lipschitz_envelope
from hjsolve.model.field import Field, GridField, Least, Restricted
from hjsolve.model.grid import Cells
from hjsolve.model.inputs import require_finite
from hjsolve.model.problems import EvolutionProblem
from hjsolve.schemes import slow_flux
from hjsolve.schemes.flux import Flux
from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stepper import Edge, Stepper, Steps
from hjsolve.schemes.timing import advance
from hjsolve.solvers import cone
from hjsolve.solvers.action import Action
from hjsolve.solvers.method import Aim, Method, Run
from hjsolve.solvers.upwind import starting_points


class Intervals(Method):
    """On a line: one solve from each boundary point, on a grid that fits its interval, and the least of them."""

    def __init__(self, problem: EvolutionProblem, scheme: Scheme, aim: Aim) -> None:
        assert problem.domain is not None
        self.problem, self.scheme, self.order = problem, scheme.name, scheme.order
        starts = starting_points(problem)
        self.parts = [
            Action(problem, scheme, aim, np.array([x]), box, g, problem.kind == "exit") for box, x, g in starts
        ]
        self.notes = [boundary.CUT] * boundary.is_cut(problem.domain)
        self.notes += [slow_flux.NOTE] * (not self.parts[0].flux.is_compiled)

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        runs = [part.run(cells, times) for part in self.parts]

        def doubt(points: np.ndarray, time: float) -> np.ndarray:
            # A cone can only lower a value, so the least is in doubt up to the least of the upper bounds.
            values = np.array([run.fields[time](points) for run in runs])
            upper = np.min(values + [run.doubt(points, time) for run in runs], axis=0)
            return np.subtract(
                upper, values.min(axis=0), out=np.zeros(len(points)), where=np.isfinite(values).any(axis=0)
            )

        return Run({time: Least([run.fields[time] for run in runs]) for time in runs[0].fields}, doubt)


class Bounded(cone.ConeMethod):
    """Above one dimension. The first moments, while the solution is a thin layer, are a Riemann problem on each
    normal.
    """

    bytes_per_node = 100

    def __init__(self, problem: EvolutionProblem, scheme: Scheme, aim: Aim) -> None:
        assert problem.domain is not None and problem.data is not None
        self.problem, self.settings, self.aim, self.box = problem, scheme, aim, problem.box
        self.domain, self.data, self.scheme, self.order = (
            problem.domain,
            problem.data,
            scheme.name,
            min(scheme.order, 2),
        )
        edge = boundary.boundary_points(self.domain, self.box.grid(aim.trial_cells(self.box.dimension)))
        require_finite(self.data.at(edge.T), edge.T, "data")
        H, speeds = problem.forward, np.repeat(np.ptp(edge, axis=0).max() / 2 / aim.times[0], 2 * self.box.dimension)
        speeds = np.maximum(speeds, self.box.lengths.min() / 8 / aim.times[0])
        slope = np.median([cone.first_slopes(H, x, speeds.reshape(-1, 2)).min() for x in edge[:: len(edge) // 7 + 1]])
        self.slopes = np.full(
            (self.box.dimension, 2), max(slope, np.ptp(self.data.at(edge.T)) / self.box.lengths.min())
        )
        x = self.box.sample(1024).T
        self.flux = Flux.of(
            H, self.box, np.hstack([edge.T[:, :8], x[:, self.domain.holds(x)]]), problem.time, float(slope)
        )
        self.notes = [boundary.CUT] * boundary.is_cut(self.domain) + [slow_flux.NOTE] * (not self.flux.is_compiled)
        self._edge = edge
        self.find_slopes(edge[0])

    def solve(self, cells: Cells, times: Sequence[float], steps: Steps, nudge: float = 1.0) -> dict[float, Field]:
        grid, H, restart = self.box.grid(cells), self.flux.H, self.problem.kind == "exit"
        inside, slope, h = self.domain.nodes(grid), float(self.slopes.max()), grid.spacing.max()
        speed = np.abs(
            np.sum(H.velocity(self._edge.T, slope * (n := self.domain.normal(self._edge).T)) * n, axis=0)
        ).max()
        # The layer grows thicker in cells as the grid is refined, so that both its errors shrink.
        depth = 0.5 * max(cells) ** 0.6 * h
        now = min(times[0] / 2, depth / speed if speed else np.inf)
        layer = boundary.Layer(H, self.domain, self.data, grid, inside, speed * now + 2 * h)
        now = min(now, layer.sliding_time(depth, slope).min(initial=np.inf))
        values = np.full(grid.shape, np.inf)
        values[layer.index] = layer.fan(now, slope * nudge, restart)
        rise = slope * nudge + np.abs(layer.tangential).max(initial=0)
        far = lipschitz_envelope(values, rise * grid.spacing, grid.periodic)
        steepest = lipschitz_envelope(values, 1.5 * rise * grid.spacing, grid.periodic)
        stepper = Stepper(self.flux, grid, Edge.WALL, inside=inside, steepest=50 * slope)
        stepper.start(np.nan_to_num(np.where(np.isfinite(values), steepest, far), posinf=0), now)
        rim = boundary.Layer(H, self.domain, self.data, grid, inside, 1.5 * h) if restart else None
        fields: dict[float, Field] = {}
        renewals = np.geomspace(now, self.problem.time, 24 if H.uses_t else 8)[1:-1].tolist() if restart else []
        for stop in sorted({*times, *(s for s in renewals if s < times[-1])}):
            if rim is not None:  # an upper bound from now on, as the exit cost falls with the time allowed
                rim.line.t = stepper.time
                values[...] = np.inf
                values[rim.index] = rim.fan(
                    np.minimum(stepper.time, rim.sliding_time(3 * h, slope)), slope * nudge, True
                )
                stepper.cap(values)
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
                fields[stop] = Restricted(GridField(grid, stepper.values()), self.domain.holds)
        return fields
