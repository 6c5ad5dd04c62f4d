"""Problems that defeat the grid, as when the noise acts on some components alone. Paths give their values."""

import contextlib
import time
from dataclasses import dataclass, replace

import numpy as np

from hjsolve import work
from hjsolve.accuracy import sharpening
from hjsolve.accuracy.methods import build_ladder
from hjsolve.accuracy.options import Options
from hjsolve.accuracy.sharpening import PathSolver, Sharp, Sharpened, SharpenedField
from hjsolve.analysis.facts import analyse
from hjsolve.errors import InputError, SolverError
from hjsolve.formulas.vocabulary import momenta, number
from hjsolve.model.equation import Equation
from hjsolve.model.grid import describe
from hjsolve.model.problems import GridProblem
from hjsolve.model.solution import Path, Solution
from hjsolve.paths import scope
from hjsolve.paths.linear import LinearAction, linear_action
from hjsolve.paths.stationary import Stationary
from hjsolve.solvers.method import Terms

SHOWN_CELLS = {1: 256, 2: 64, 3: 32}
ADDED_NOISE = 0.05  # of the mean variance. Less would make the bound tighter, and its grid less reliable
CLOSED_FORM = "The system is linear, so its action has a closed form. No grid was used."
LOWER_BOUND = (
    "The noise is degenerate, so only the values at the requested points are solved for, by optimal paths. "
    "Elsewhere, and in pictures, they are the lower ones for a little more noise, and their bars are infinite."
)


@dataclass(frozen=True, eq=False)
class _ClosedForm:
    equation: Equation
    actions: dict[float, LinearAction]

    def terms(self, points: np.ndarray, time: float) -> Terms:
        return {"rounding": self.actions[time].errors(points)}

    def gradient_errors(self, points: np.ndarray, time: float) -> np.ndarray:
        return np.array([self.actions[time].at(point).gradient_error for point in points])

    def path(self, point: np.ndarray) -> Path:
        optimum = self.actions[self.equation.duration].at(point)
        return sharpening.as_path(self.equation, optimum, optimum.bar)


def in_closed_form(problem: GridProblem, options: Options) -> Solution | None:
    start, equation, aim = time.perf_counter(), problem.equation, options.aim
    actions = {s: action for s in aim.times if (action := linear_action(equation, s)) is not None}
    if len(actions) < len(aim.times):
        return None
    grid, origin = equation.box.grid(SHOWN_CELLS[equation.dimension]), _ClosedForm(equation, actions)
    seconds = time.perf_counter() - start
    return Solution(problem, "paths", grid, aim.points, aim.tolerance, seconds, actions, origin, [CLOSED_FORM])


@dataclass(frozen=True, eq=False)
class _ByPaths:
    equation: Equation
    solver: PathSolver
    sharpened: Sharpened
    gap: float

    def terms(self, points: np.ndarray, time: float) -> Terms:
        return self.sharpened.terms({"grid": np.full(len(points), np.inf)}, points, time)

    def gradient_errors(self, points: np.ndarray, time: float) -> np.ndarray:
        return self.sharpened.gradient_errors(np.full(points.shape, np.inf), points, time)

    def path(self, point: np.ndarray) -> Path:
        known = [sharp.optimum for _, sharp in self.sharpened.at(point[None], 0.0)]
        if (optimum := known[0] if known else self.solver.at(point, self.gap)) is None:
            raise SolverError(f"No path to {describe(point)} was found that keeps off the walls. Widen `bounds`.")
        return sharpening.as_path(self.equation, optimum, optimum.bar)


def _with_more_noise(equation: Equation) -> Equation:
    """A greater H has a smaller Lagrangian, and so a smaller solution."""
    H, x = equation.H, equation.samples
    variance = ADDED_NOISE * float(np.nanmean(np.trace(H.hessian(x, 0 * x))))
    if not variance > 0 and equation.level:  # bounded controls: momenta are of the size level / speed
        variance = ADDED_NOISE * float(np.mean(H.velocity(x, np.ones(x.shape)) ** 2)) / abs(equation.level)
    noise = number(variance / 2 if np.isfinite(variance) else 0.0) * sum(p**2 for p in momenta(H.dimension))
    return replace(equation, H=H.like(H.expression + noise))


def despite_degenerate_noise(problem: GridProblem, options: Options, refusal: InputError) -> Solution:
    """The grid solves an easier problem, which is enough to rule out rays and walls."""
    start, equation, aim = time.perf_counter(), problem.equation, options.aim
    analysis, sharpened, gap = analyse(equation), Sharpened(), sharpening.SHARE * (aim.tolerance or 0.0)
    if not (scope.has_rays(analysis) and analysis.constants_are_subsolutions):
        raise refusal
    ladder = build_ladder(_with_more_noise(equation), options.aiming(tolerance=None, cells=None))
    cells = (SHOWN_CELLS[equation.dimension],) * equation.dimension
    guide = sharpening.guide_of(ladder, cells, 0.0, is_lower_bound=True)
    solver = Stationary(analysis, guide)
    for done, point in enumerate(aim.points):
        with contextlib.suppress(work.OutOfTime), sharpening.share_of_time(done, len(aim.points)):
            if (optimum := solver.at(point, gap)) is not None:
                sharpened.keep(0.0, point, Sharp(optimum, {"path": optimum.error, "rivals": optimum.rivals}))
    if not sharpened.known:
        raise InputError(f"{refusal} No optimal path that keeps off the walls was found either.")
    fields, origin = {0.0: SharpenedField(guide.field, sharpened, 0.0)}, _ByPaths(equation, solver, sharpened, gap)
    grid, seconds = equation.box.grid(cells), time.perf_counter() - start
    return Solution(problem, "paths", grid, aim.points, aim.tolerance, seconds, fields, origin, [LOWER_BOUND])
