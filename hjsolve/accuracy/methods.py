"""Choose the solver for a problem."""

from dataclasses import replace

import numpy as np

from hjsolve.accuracy.options import Options
from hjsolve.errors import InputError
from hjsolve.model.convexity import require_convex
from hjsolve.model.problems import ActionProblem, EvolutionProblem, GridProblem, StationaryProblem
from hjsolve.solvers import stepper
from hjsolve.solvers.action import Action
from hjsolve.solvers.bounded import Bounded, Intervals
from hjsolve.solvers.evolution import Evolution, slope_scale
from hjsolve.solvers.flux import Flux
from hjsolve.solvers.line import Upwind
from hjsolve.solvers.method import Method


def samples(problem: GridProblem) -> np.ndarray:
    """Points of the box and of any domain, components first."""
    for count in (256, 200_000):
        x = problem.box.sample(count).T
        if (x := x if problem.domain is None else x[:, problem.domain.holds(x)]).size:
            break
    return x[:, :400]


def _scheme(options: Options, default: str) -> stepper.Scheme:
    name = options.scheme or default
    if name not in stepper.SCHEMES:
        raise InputError(f"The scheme '{name}' is for stationary problems. Choose from: {', '.join(stepper.SCHEMES)}.")
    scheme = replace(stepper.SCHEMES[name], cfl=options.cfl)
    scheme = replace(scheme, integrator=options.integrator or scheme.integrator)
    if scheme.integrator == "euler" and scheme.order > 1:
        raise InputError(f"The integrator 'euler' is unstable with '{name}'. Use rk3 or rk4.")
    if (scheme.cfl or 0) > (limit := stepper.INTEGRATORS[scheme.integrator].limit):
        raise InputError(
            f"cfl = {scheme.cfl:g} is unstable: the limit for the integrator '{scheme.integrator}' is {limit:g}."
        )
    return replace(scheme, order=min(scheme.order, 3)) if scheme.integrator == "rk3" else scheme


def _evolution(problem: EvolutionProblem, options: Options) -> Method:
    H, box, aim = problem.forward, problem.box, options.aim
    if problem.data is not None and problem.domain is None:
        flux = Flux.of(H, box, samples(problem), problem.time, slope_scale(H, problem.data, box, problem.time))
        return Evolution(problem, flux, _scheme(options, "weno5" if flux.is_simple else "filtered"), aim)
    require_convex(problem.hamiltonian, samples(problem), "A problem with a source or a domain", problem.time)
    scheme = _scheme(options, "weno5")
    if problem.domain is not None and problem.dimension == 1:
        return Intervals(problem, scheme, aim)
    return (
        Action(problem, scheme, aim, problem.source, box)
        if isinstance(problem, ActionProblem)
        else Bounded(problem, scheme, aim)
    )


def _stationary(problem: StationaryProblem, options: Options) -> Method:
    from hjsolve.accuracy.critical import require_level
    from hjsolve.solvers.marching import Marching, slowness
    from hjsolve.solvers.scikit import ScikitFmm
    from hjsolve.solvers.sweeping import Sweeping

    name = options.scheme
    if name in ("weno5", "filtered") or options.integrator or options.cfl:
        raise InputError(
            "weno5, filtered, `integrator` and `cfl` are for time-dependent problems. "
            "For a stationary one choose the scheme from: marching, sweeping, monotone, skfmm."
        )
    x = samples(problem)
    require_convex(problem.hamiltonian, x, "A stationary problem")
    metric = slowness(problem, x)
    if name in ("marching", "skfmm") and metric is None:
        require_level(problem, options)
        raise InputError(
            f"The scheme '{name}' needs H = level to say that a weighted length of p equals a positive function of x, "
            "as for speed*sqrt(p1^2 + p2^2) or |p|^2/2 + V(x) above the critical value. Use 'sweeping'."
        )
    if name == "skfmm":
        return ScikitFmm(problem, metric)
    if metric is not None and (name == "marching" or (name != "sweeping" and problem.dimension > 1)):
        return Marching(problem, metric, 1 if name == "monotone" else 2)
    critical = require_level(problem, options)
    if problem.dimension == 1:
        return Upwind(problem, name or "sweeping")
    return Sweeping(problem, x, name or "sweeping", options.aim, critical)


def choose_method(problem: GridProblem, options: Options) -> Method:
    if isinstance(problem, StationaryProblem):
        method = _stationary(problem, options)
    else:
        assert isinstance(problem, EvolutionProblem)
        method = _evolution(problem, options)
    if problem.arrays:
        method.notes.append("Arrays were interpolated between their samples. The bars are for that interpolant.")
    return method


def needs_witness(method: Method) -> bool:
    """Whether the method is of high order and H neither convex nor concave, so that it could find a wrong solution."""
    return isinstance(method, Evolution) and method.order > 1 and not method.flux.is_simple
