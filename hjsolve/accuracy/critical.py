"""Mane's critical value: exactly where bounds from both sides meet, by quadrature on a circle, and else on grids."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hjsolve.accuracy.ladder import Ladder
from hjsolve.accuracy.options import Options, time_scheme
from hjsolve.errors import InputError
from hjsolve.formulas.vocabulary import momenta
from hjsolve.model.convexity import ROUND, Line, least, require_convex
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.problems import GridProblem, StationaryProblem
from hjsolve.model.search import integrate, maximum
from hjsolve.model.solution import CriticalValue
from hjsolve.solvers.ergodic import Ergodic
from hjsolve.solvers.method import Aim


@dataclass(frozen=True)
class Bounds:
    """sup inf H <= c_H <= sup H(x, Dw(x)) for any function w, each known to within `error`."""

    lower: float
    upper: float
    error: float

    @property
    def meet(self) -> bool:
        return self.upper == self.lower or self.upper - self.lower <= 2 * self.error


def _top(problem: GridProblem, f: Callable[..., np.ndarray], samples: int) -> tuple[float, float, np.ndarray]:
    H, domain, box = problem.hamiltonian, problem.domain, problem.box
    if not H.uses_x:
        return float(f(box.lower[:, None]).item()), 0.0, box.lower
    return maximum(lambda x: f(x) if domain is None else np.where(domain.holds(x), f(x), -np.inf), box, samples)


def _is_gradient(H: Hamiltonian, x: np.ndarray, lengths: np.ndarray) -> bool:
    """Whether the p that minimises H(x, .) is a gradient in x.

    For a quadratic H it is known accurately enough to tell.
    """
    if not H.is_quadratic:
        return False
    steps = 1e-5 * np.diag(lengths)[..., None]
    rates = np.array([least(H, x + step)[1] - least(H, x - step)[1] for step in steps]) * lengths[None, :, None]
    return bool(np.all(abs(rates - rates.transpose(1, 0, 2)) <= 1e-8 * abs(rates).max()))


def bounds(problem: GridProblem) -> Bounds:
    H, box = problem.hamiltonian, problem.box
    cheap = H.is_quadratic or len(H.parts) == H.dimension
    lower, error, place = _top(problem, lambda x: least(H, x)[0], 20_000 if cheap else 1000)
    p = least(H, place[:, None])[1]
    error += ROUND * (abs(lower) + abs(H.at(place, 0 * place).item())) if np.isfinite(lower) else 0.0
    free = not any(box.periodic) and (problem.domain is None or H.dimension == 1)
    if free and (H.dimension == 1 or _is_gradient(H, problem.samples, box.lengths)):
        return Bounds(lower, lower, error)
    slopes = [0 * p, np.where(np.array(box.periodic)[:, None], 0, p)]  # of linear functions w
    upper, more = min(_top(problem, lambda x, q=q: H.at(x, q[:, 0]), 20_000)[:2] for q in slopes)
    if not H.uses_x and problem.domain is None:
        closed = H.like(H.expression.subs({q: 0 for q, wraps in zip(momenta(H.dimension), box.periodic) if wraps}))
        lower = upper = float(least(closed, box.lower[:, None])[0].item())
    return Bounds(lower, max(upper, lower), error + more)


def _on_circle(problem: GridProblem, known: Bounds) -> tuple[float, float]:
    """The least level at which going round, either way, costs nothing less than zero."""
    from scipy.optimize import brentq

    H, box = problem.hamiltonian, problem.box

    def loop(level: float) -> tuple[float, float]:
        def slope(side: np.ndarray, x: np.ndarray) -> np.ndarray:
            return Line.axis(H, [x], 0, 1.0 - 2 * side).root(level) * np.ones(x.shape)

        costs, errors = integrate(slope, np.repeat(box.lower, 2), np.repeat(box.upper, 2), 1e-13, 64)
        return float(costs.min()), float(errors[np.argmin(costs)])

    low = max(known.lower, known.upper - 1e6 * (1 + abs(known.upper)))
    if loop(low)[0] >= 0:
        return low, known.error
    high = known.upper + 1e-9 * (known.upper - low)
    level = brentq(lambda c: max(loop(c)[0], -1e300), low, high, xtol=1e-15 * (high - low), rtol=1e-15)
    step = 1e-6 * (high - low)
    (here, error), ahead = loop(level), loop(level + step)[0]  # concave, so this secant is below the slope
    return level, known.error + 2 * (error + abs(here)) * step / (ahead - here) + ROUND * abs(level)


def critical_value(problem: GridProblem, options: Options, known: Bounds | None = None) -> CriticalValue:
    start, aim = time.perf_counter(), options.aim
    require_convex(problem.hamiltonian, problem.samples, "The critical value")
    known, notes = known or bounds(problem), list[str]()
    if known.meet and options.scheme is None and aim.cells is None:
        value, error, scheme = known.lower, 3 * known.error, "sup-inf"
    elif problem.dimension == 1 and options.scheme is None and aim.cells is None:
        (value, error), scheme = _on_circle(problem, known), "quadrature"
    else:
        value, error, ladder = _on_grids(problem, options, known)
        scheme, notes = ladder.method.scheme, ladder.notes
    if aim.tolerance is not None and error > aim.tolerance and not notes:
        notes = [f"The tolerance {aim.tolerance:g} was not reached: rounding limits the accuracy."]
    return CriticalValue(
        problem, float(value), float(error), scheme, aim.tolerance, time.perf_counter() - start, tuple(notes)
    )


def _on_grids(problem: GridProblem, options: Options, known: Bounds) -> tuple[float, float, Ladder]:
    aim, point = options.aim, problem.box.lower[None]
    lower = max(known.lower, known.upper - 10 * (1 + abs(known.upper)))
    lower = lower if lower < known.upper else known.upper - 1
    scheme = time_scheme(replace(options, scheme=None) if options.scheme == "sweeping" else options, "weno5")
    ladder = Ladder(Ergodic(problem, scheme, aim, lower, known.upper), options.memory)
    if aim.cells is None:
        cells = ladder.refine(
            point, (0.0,), aim.tolerance or 0.0, options.budget, first=32 if problem.dimension < 3 else 24
        )
        error = ladder.bars(cells, point, 0.0)[0]
    else:
        cells, error = aim.cells, ladder.errors(aim.cells, point, 0.0)[0]
    value = ladder.run(cells).fields[0.0](point)[0]
    low, high = max(value - error, known.lower - known.error), min(value + error, known.upper + known.error)
    low, high = (low, high) if low <= high else (known.lower - known.error, known.upper + known.error)
    value = min(max(value, low, known.lower), high, known.upper)
    return value, max(value - low, high - value), ladder


def estimate(problem: GridProblem, tolerance: float, budget: float, known: Bounds | None = None) -> CriticalValue:
    """The critical value of any problem's hamiltonian on its box and domain."""
    return critical_value(problem, Options(Aim(problem.box.lower[None], (0.0,), tolerance, None), budget=budget), known)


def require_level(problem: StationaryProblem, options: Options) -> list[str]:
    """Refuse a level below the critical value. Returns a note if the two cannot be told apart."""
    H, level = problem.hamiltonian, problem.level
    if level >= _top(problem, lambda x: H.at(x, 0 * x), 20_000)[0]:  # constants are subsolutions
        return []
    known = bounds(problem)
    if level >= known.upper - known.error:
        return []
    span = min(known.upper - known.lower, 1 + abs(known.upper))
    for tolerance in (max(1e-2 * span, 1e-300), max(1e-4 * span, 1e-300)):
        found = estimate(problem, tolerance, options.budget / 4, known)
        if level >= found.value + found.error:
            return []
        if level < found.value - found.error:
            raise InputError(
                f"The level {level:g} is below the critical value {found.value + 0.0:.7g} (+- "
                f"{found.error:.1g}) of this "
                "hamiltonian on the box, so the potential is -inf everywhere. Raise `level` to at least that."
            )
    note = (
        f"The level cannot be told from the critical value, {found.value:.7g} +- {found.error:.1g}; "
        "it is taken to be no lower."
    )
    return [note] if found.error > 1e-9 * span else []
