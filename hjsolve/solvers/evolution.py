"""Initial and terminal value problems on the whole space or a torus."""

import functools
from collections.abc import Sequence

import numpy as np

from hjsolve.formulas.formula import Formula
from hjsolve.model.convexity import Line, bends
from hjsolve.model.field import Field, GridField
from hjsolve.model.grid import Box, Cells, Grid, scattered
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.inputs import require_finite
from hjsolve.model.problems import EvolutionProblem
from hjsolve.schemes import slow_flux
from hjsolve.schemes.flux import CONCAVE, Flux
from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stepper import Edge, Stepper, Steps
from hjsolve.schemes.timing import advance
from hjsolve.solvers import subcell, window
from hjsolve.solvers.method import Aim, Method, Run


def slope_scale(H: Hamiltonian, data: Formula, box: Box, horizon: float) -> float:
    """The size of the slopes to expect: the data's, or those that the hamiltonian's dependence on x builds up."""
    own = _slope_scale(H, data, box, horizon)
    # The data can be all but flat in the box, and steep where its characteristics come from.
    wide = own if all(box.periodic) else _slope_scale(H, data, box.widened(upstream(H, data, box, horizon)), horizon)
    return max(own, 1e-3 * wide) or 1.0


def _slope_scale(H: Hamiltonian, data: Formula, box: Box, horizon: float) -> float:
    x = box.sample(1024).T
    p = np.nan_to_num(data.slope(x), posinf=0, neginf=0)
    force = np.nan_to_num(H.slope(x, 0 * x, np.linspace(0, horizon, x.shape[1])), posinf=0, neginf=0)
    spread = np.ptp(np.nan_to_num(data.at(x), posinf=0, neginf=0)) / box.lengths.max()
    return float(max(np.quantile(abs(p).max(axis=0), 0.99), spread, horizon * np.mean(abs(force))))


def upstream(H: Hamiltonian, data: Formula, box: Box, horizon: float) -> np.ndarray:
    """How far beyond each end there is data whose characteristic, taken straight, enters the box in time."""
    free = ~np.array(box.periodic)
    spots = 2 * scattered(4096, box.dimension) - 1
    x = np.vstack(
        [(box.lower + box.upper) / 2 + spots * box.lengths / 2 * size**free for size in (1.5, 4, 16, 64, 256)]
    )
    with np.errstate(all="ignore"):
        v = H.velocity(x.T, p := data.slope(x.T), horizon / 2)
        travel = 1.2 * horizon * v.T
        entry, leave = np.sort([(box.lower - x) / travel, (box.upper - x) / travel], axis=0)
    hits = np.maximum(entry[:, free].max(axis=1), 0) <= np.minimum(leave[:, free].min(axis=1), 1)
    if not bends(H, own := box.sample(64).T, horizon)[0].any():
        # For a convex H only the cheapest characteristic counts, and those from far off can be far too dear.
        with np.errstate(all="ignore"):
            arrival = 1.2 * horizon * np.maximum(entry[:, free].max(axis=1), 0)
            costs = data.at(x.T) + np.minimum(arrival, horizon) * (np.sum(p * v, axis=0) - H.at(x.T, p, horizon / 2))
            g, change = data.at(own), horizon * np.abs(H.at(own, data.slope(own), horizon / 2)).max()
            hits &= ~(costs > max(g.max(), np.median(np.append(costs[hits][:50], g.max()))) + np.ptp(g) + 2 * change)
            if not H.uses_x:  # and data can be so low that it pays to come from there at any speed
                way = (np.where(free, box.wrap(x) - x, 0) / horizon).T
                line = Line(H, box.lower, 0 * box.lower, way, horizon / 2)
                s = line.minimiser(size := np.sum(way**2, axis=0))
                hits |= data.at(x.T) + horizon * (s * size - line.value(s)) < g.min() - np.ptp(g) - 2 * change
    hits &= np.isfinite(data.at(x.T))
    beyond = np.stack([box.lower - x[hits], x[hits] - box.upper], axis=-1)
    return beyond.max(axis=0, initial=0.0) * free[:, None]


class Evolution(Method):
    """u_s + H(x, Du, s) = 0 from Lipschitz data, for any H."""

    problem: EvolutionProblem
    bytes_per_node = 48

    def __init__(self, problem: EvolutionProblem, flux: Flux, scheme: Scheme, aim: Aim) -> None:
        assert problem.data is not None
        self.problem, self.data, self.flux, self.settings, self.aim = problem, problem.data, flux, scheme, aim
        self.scheme, self.order = scheme.name, scheme.order
        # For a convex H only dips in the data spread, and for a concave one only peaks.
        signs = (-1, 1) if not flux.is_simple else (1,) if CONCAVE in flux.kinds else (-1,)
        self._rough_signs = signs if subcell.may_be_rough(self.data) else ()
        self.window = window.Window.tight(problem.box) if all(problem.box.periodic) else self._calibrate()
        self.stretch = self.window.stretch
        self.notes = self.window.notes() + [slow_flux.NOTE] * (not flux.is_compiled)

    def run(self, cells: Cells, times: Sequence[float] | None = None) -> Run:
        margins, wanted = self.window.margins, times or self.aim.times
        fields = self._solve(margins, cells, wanted, steps := Steps())

        @functools.cache
        def extremes() -> list[dict[float, Field]]:
            """By comparison, these bracket the answers for all data beyond the box that is no steeper than within,
            and for kinks, cusps and jumps between the nodes.
            """
            signs = (-1, 1) if self.window.stuck.any() else self._rough_signs
            return [self._solve(margins, cells, wanted, steps.fixed(), sign) for sign in signs]

        def doubt(points: np.ndarray, time: float) -> np.ndarray:
            others = [fields, *extremes()]
            spread = np.max([abs(other[time](points) - fields[time](points)) for other in others], axis=0)
            return self.window.doubt(points) + 2.5 * spread

        return Run(fields, doubt)

    def _solve(
        self, margins: np.ndarray, cells: Cells, times: Sequence[float], steps: Steps, tilt: int = 0
    ) -> dict[float, Field]:
        grid = window.widened_grid(self.problem.box, margins, cells)
        stepper = Stepper(self.flux, grid, np.where(self.window.stuck, Edge.TILTED, Edge.OPEN) if tilt else Edge.OPEN)
        stepper.start(self._data_on(grid, tilt))
        require_finite(stepper.u, grid.mesh(), "data")
        if not self.flux.H.uses_x and not all(grid.periodic):  # slopes cannot grow, unless extrapolation makes them
            ends = [np.take(stepper.u, pair, k) for k in range(grid.dimension) for pair in ([0, 1], [-2, -1])]
            rises = np.array([np.abs(np.diff(end, axis=k // 2)).max() for k, end in enumerate(ends)])
            stepper.tilts[:] = np.maximum(2 * rises, 2 * self.flux.scale * np.repeat(grid.spacing, 2))
        if tilt:
            stuck = self.window.stuck.ravel()
            stepper.tilts[stuck] = tilt * 1.1 * self.flux.scale * np.repeat(grid.spacing, 2)[stuck]
        fields: dict[float, Field] = {}
        for time in times:
            advance(
                stepper,
                self.settings,
                time,
                self.problem.time,
                cells,
                steps,
                self.flux.H.switching_times(self.problem.time),
            )
            fields[time] = GridField(grid, stepper.values())
        return fields

    def _data_on(self, grid: Grid, sign: int) -> np.ndarray:
        """The data; with a sign, raised or lowered where it peaks or dips between the nodes."""
        if sign and sign in self._rough_signs:
            return -sign * subcell.lowered(lambda x: -sign * self.data.at(self.problem.box.repeat(x)), grid)
        return self.data.compact(grid.mesh())

    def _calibrate(self) -> window.Window:
        box, horizon = self.problem.box, self.problem.time
        cells = self.aim.trial_cells(box.dimension)

        def trial(margins: np.ndarray, steps: Steps) -> np.ndarray:
            fields = self._solve(margins, cells, self.aim.times, steps)
            return np.array([field.on(box.grid(cells)) for field in fields.values()])

        valid = window.validity(self.flux, horizon, lambda x: self.data.slope(x) + 0 * self.data.at(x))
        unit = np.repeat(box.lengths[:, None], 2, axis=1)
        far = upstream(self.flux.H, self.data, box, horizon)
        if self.flux.H.uses_x:  # characteristics bend, so straight lines say little of how far to look
            far = np.clip(far, unit * 4 / box.dimension**2, unit * 8 / box.dimension**2)
        negligible = self.aim.negligible(self.flux.scale * box.lengths.max(), self.order)
        with np.errstate(all="ignore"):
            return window.calibrate(
                box, cells, 1.2 * far, valid, trial, negligible, 0.9 * far * (not self.flux.H.uses_x)
            )
