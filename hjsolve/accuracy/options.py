"""The options of a solve, checked."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.errors import InputError, choose
from hjsolve.model.equation import Start
from hjsolve.model.grid import Cells, describe, scattered
from hjsolve.model.inputs import numbers, positive
from hjsolve.model.problems import GridProblem
from hjsolve.schemes import scheme as in_time
from hjsolve.solvers.method import Aim

SCHEMES = (*in_time.SCHEMES, "marching", "sweeping", "skfmm")
FEWEST_NODES = 5


def default_tolerance(problem: GridProblem) -> float:
    return 1e-4 if problem.dimension == 1 else 1e-3 if problem.dimension == 2 and problem.domain is None else 1e-2


def default_points(problem: GridProblem) -> np.ndarray:
    """A few points across the box and in the domain, off the lines of symmetry where kinks tend to lie."""
    box, d = problem.box, problem.dimension
    fractions = np.linspace(0.07, 0.91, 9)[:, None] if d == 1 else 0.08 + 0.84 * scattered(10, d)[1:]
    points = box.lower + box.lengths * fractions
    if problem.domain is not None and not problem.domain.holds(points.T).all():
        points = box.sample(20_000 // d)[::-1]
        points = points[problem.domain.interior(points.T)][:9]
    digits = 3 - np.floor(np.log10(box.lengths))
    rounded = np.round(points * 10**digits) / 10**digits
    points = rounded if problem.domain is None else np.where(problem.domain.holds(rounded.T)[:, None], rounded, points)
    return points[np.lexsort(points.T[::-1])]


@dataclass(frozen=True, eq=False)
class Options:
    aim: Aim
    scheme: str | None = None
    integrator: str | None = None
    cfl: float | None = None
    budget: float = work.DEFAULT_SECONDS
    memory: float | None = None  # bytes
    is_limited: bool = True  # false for a grid that the user chose with no budget, which takes as long as it takes

    @property
    def time_limit(self) -> float:
        return self.budget if self.is_limited else math.inf

    def aiming(self, **changes: Any) -> "Options":
        return replace(self, aim=replace(self.aim, **changes))


def time_scheme(options: Options, default: str) -> in_time.Scheme:
    name = options.scheme or default
    if name not in in_time.SCHEMES:
        raise InputError(f"The scheme '{name}' is for stationary problems. Choose from: {', '.join(in_time.SCHEMES)}.")
    scheme = replace(in_time.SCHEMES[name], cfl=options.cfl)
    scheme = replace(scheme, integrator=options.integrator or scheme.integrator)
    if scheme.integrator == "euler" and scheme.order > 1:
        raise InputError(f"The integrator 'euler' is unstable with '{name}'. Use rk3 or rk4.")
    if (scheme.cfl or 0) > (limit := scheme.limit):
        raise InputError(
            f"cfl = {scheme.cfl:g} is unstable: the limit for the integrator '{scheme.integrator}' is {limit:g}."
        )
    return replace(scheme, order=min(scheme.order, 3)) if scheme.integrator == "rk3" else scheme


def read_points(problem: GridProblem, points: Any) -> np.ndarray:
    if points is None:
        return default_points(problem)
    rows = problem.locate(points)
    if problem.domain is not None and problem.data is not None and not (inside := problem.domain.holds(rows.T)).all():
        raise InputError(
            f"The point {describe(rows[~inside][0])} lies outside the domain, where `domain` is negative. Move it."
        )
    return rows


def _read_cells(problem: GridProblem, nodes: Any) -> Cells:
    counts = numbers(nodes, "nodes").ravel()
    if len(counts) not in (1, problem.dimension) or np.any(counts % 1) or counts.min() < FEWEST_NODES:
        raise InputError(
            f"nodes must be a whole number of at least {FEWEST_NODES}, or one for each of the "
            f"{problem.dimension} axes. "
            "To compare several grids, use `converge`."
        )
    return problem.box.cells([int(min(n, 1e15)) for n in counts])


def _read_times(problem: GridProblem, times: Any) -> tuple[float, ...]:
    equation = problem.equation
    if not equation.is_timed:
        if times is not None:
            raise InputError(f"A problem of kind '{problem.kind}' has no time. Leave out `times`.")
        return (0.0,)
    listed = numbers([] if times is None else times, "times", problem.parameters).ravel()
    if np.any((listed < 0) | (listed > equation.duration * (1 + 1e-12))):
        raise InputError(f"Each of `times` must lie between 0 and the problem's time, {equation.duration:g}.")
    elapsed = {equation.elapsed(float(t)) for t in listed}
    if min(elapsed, default=1) <= 0 and equation.start is not Start.EVERYWHERE:
        raise InputError(f"At t = {equation.elapsed(0):g} this problem's value is infinite. Leave that out of `times`.")
    return (*sorted(max(s, 0.0) for s in elapsed if s < equation.duration * (1 - 1e-12)), equation.duration)


def read_options(
    problem: Any,
    points: Any = None,
    times: Any = None,
    tolerance: Any = None,
    nodes: Any = None,
    scheme: Any = None,
    integrator: Any = None,
    cfl: Any = None,
    budget: Any = None,
    memory: Any = None,
) -> Options:
    if not isinstance(problem, GridProblem):
        remedy = (
            "use `estimate`" if getattr(problem, "kind", "") == "rare-event" else "make one such as InitialValueProblem"
        )
        raise InputError(f"This needs a problem with a hamiltonian, not {type(problem).__name__}: {remedy}.")
    cells = None if nodes is None else _read_cells(problem, nodes)
    limit = None if memory is None else 1e9 * positive(memory, "memory")
    if cells is not None:
        work.require_memory(24.0 * math.prod(map(float, cells)), limit)
    wanted = (
        positive(tolerance, "tolerance") if tolerance is not None else None if cells else default_tolerance(problem)
    )
    return Options(
        Aim(read_points(problem, points), _read_times(problem, times), wanted, cells),
        None if scheme is None else choose("scheme", scheme, SCHEMES),
        None if integrator is None else choose("integrator", integrator, in_time.INTEGRATORS),
        None if cfl is None else positive(cfl, "cfl"),
        work.DEFAULT_SECONDS if budget is None else positive(budget, "budget"),
        limit,
        cells is None or budget is not None,
    )
