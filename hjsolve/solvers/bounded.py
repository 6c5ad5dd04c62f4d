"""Initial, terminal and exit problems on a domain: paths begin on its boundary and stay in its closure."""

from collections.abc import Sequence

import numpy as np

from hjsolve.analysis.facts import Analysis
from hjsolve.geometry import boundary
from hjsolve.geometry.envelope import lipschitz_envelope
from hjsolve.geometry.intervals import starting_points
from hjsolve.model.field import Field, GridField, Least, Restricted, distance
from hjsolve.model.grid import Cells
from hjsolve.model.inputs import require_finite
from hjsolve.schemes import slow_flux
from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stepper import Edge, Stepper, Steps
from hjsolve.schemes.timing import advance
from hjsolve.solvers import cone
from hjsolve.solvers.action import Action
from hjsolve.solvers.method import Aim, Change, Method, Run, Terms


class Intervals(Method):
    """On a line: one solve from each boundary point, on a grid that fits its interval, and the least of them."""

    def __init__(self, analysis: Analysis, aim: Aim, scheme: Scheme) -> None:
        super().__init__(analysis, aim)
        assert self.equation.domain is not None
        self.scheme, self.order, self.is_monotone = scheme.name, scheme.order, scheme.order == 1
        starts = starting_points(self.equation)
        self.parts = [Action(analysis, aim, scheme, np.array([x]), box, g) for box, x, g in starts]
        self.notes += [boundary.CUT] * boundary.is_cut(self.equation.domain)
        self.notes += [note for note in self.parts[0].notes if note == slow_flux.NOTE]

    def solve(self, cells: Cells, times: Sequence[float], steps: Steps, change: Change) -> Run:
        runs = tuple(part.run(cells, times) for part in self.parts)
        return Run(cells, {time: Least([run.fields[time] for run in runs]) for time in times}, parts=runs)

    def terms(self, run: Run, points: np.ndarray, time: float) -> Terms:
        values = np.array([part.fields[time](points) for part in run.parts])
        leads = distance(values, values.min(axis=0))
        terms = [method.terms(part, points, time) for method, part in zip(self.parts, run.parts)]
        # A cone can only lower a value, so the least is open up to the least of the upper bounds.
        cones = np.min(leads + [part["cone"] for part in terms], axis=0)
        with np.errstate(invalid="ignore"):
            between = np.fmax.reduce([part["between nodes"] for part in terms] - leads, axis=0)
        return {"cone": cones, "between nodes": between}


class Bounded(cone.ConeMethod):
    """Above one dimension. The first moments, while the solution is a thin layer, are a Riemann problem on each
    normal.
    """

    bytes_per_node = 100

    def __init__(self, analysis: Analysis, aim: Aim, scheme: Scheme) -> None:
        super().__init__(analysis, aim)
        equation = self.equation
        assert equation.domain is not None and equation.data is not None
        self.settings, self.box, self.is_monotone = scheme, equation.box, scheme.order == 1
        self.domain, self.data, self.scheme, self.order = (
            equation.domain,
            equation.data,
            scheme.name,
            min(scheme.order, 2),
        )
        edge = boundary.boundary_points(self.domain, self.box.grid(aim.trial_cells(self.box.dimension)))
        require_finite(self.data.at(edge.T), edge.T, "data")
        H, speeds = equation.H, np.repeat(np.ptp(edge, axis=0).max() / 2 / aim.times[0], 2 * self.box.dimension)
        speeds = np.maximum(speeds, self.box.lengths.min() / 8 / aim.times[0])
        slope = np.median([cone.first_slopes(H, x, speeds.reshape(-1, 2)).min() for x in edge[:: len(edge) // 7 + 1]])
        self.slopes = np.full(
            (self.box.dimension, 2), max(slope, np.ptp(self.data.at(edge.T)) / self.box.lengths.min())
        )
        self.flux = self.convex_flux(float(slope))
        self.notes += [boundary.CUT] * boundary.is_cut(self.domain)
        self._edge = edge
        self.find_slopes(edge[0])

    def solve(self, cells: Cells, times: Sequence[float], steps: Steps, change: Change) -> Run:
        nudge = change.cone
        grid, H, restart = self.box.grid(cells), self.flux.H, self.equation.restarts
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
        stepper = Stepper(
            self.flux, grid, Edge.WALL, inside=inside, steepest=50 * slope, places=self.places(grid, change)
        )
        stepper.start(np.nan_to_num(np.where(np.isfinite(values), steepest, far), posinf=0), now)
        rim = boundary.Layer(H, self.domain, self.data, grid, inside, 1.5 * h) if restart else None
        fields: dict[float, Field] = {}
        renewals = np.geomspace(now, self.equation.duration, 24 if H.uses_t else 8)[1:-1].tolist() if restart else []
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
                self.equation.duration,
                cells,
                steps,
                self.analysis.switching_times,
            )
            if stop in times:
                fields[stop] = Restricted(GridField(grid, stepper.values()), self.domain.holds)
        return Run(cells, fields, steps)
