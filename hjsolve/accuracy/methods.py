"""Choose the solver for a problem."""

from hjsolve.accuracy.critical import require_level
from hjsolve.accuracy.options import Options, time_scheme
from hjsolve.analysis.level_sets import refuse_degenerate
from hjsolve.analysis.metric import find_metric
from hjsolve.errors import InputError
from hjsolve.model.convexity import require_convex
from hjsolve.model.problems import ActionProblem, EvolutionProblem, GridProblem, StationaryProblem
from hjsolve.schemes.flux import Flux
from hjsolve.solvers.action import Action
from hjsolve.solvers.bounded import Bounded, Intervals
from hjsolve.solvers.evolution import Evolution, slope_scale
from hjsolve.solvers.marching import Marching
from hjsolve.solvers.method import Method
from hjsolve.solvers.scikit import ScikitFmm
from hjsolve.solvers.sweeping import Sweeping
from hjsolve.solvers.upwind import Upwind


def _evolution(problem: EvolutionProblem, options: Options) -> Method:
    H, box, aim = problem.forward, problem.box, options.aim
    if problem.data is not None and problem.domain is None:
        flux = Flux.of(H, box, problem.samples, problem.time, slope_scale(H, problem.data, box, problem.time))
        return Evolution(problem, flux, time_scheme(options, "weno5" if flux.is_simple else "filtered"), aim)
    require_convex(problem.hamiltonian, problem.samples, "A problem with a source or a domain", problem.time)
    scheme = time_scheme(options, "weno5")
    if problem.domain is not None and problem.dimension == 1:
        return Intervals(problem, scheme, aim)
    return (
        Action(problem, scheme, aim, problem.source, box)
        if isinstance(problem, ActionProblem)
        else Bounded(problem, scheme, aim)
    )


def stationary_method(problem: StationaryProblem, options: Options, *, level_is_safe: bool = False) -> Method:
    name = options.scheme
    if name in ("weno5", "filtered") or options.integrator or options.cfl:
        raise InputError(
            "weno5, filtered, `integrator` and `cfl` are for time-dependent problems. "
            "For a stationary one choose the scheme from: marching, sweeping, monotone, skfmm."
        )
    x = problem.samples
    require_convex(problem.hamiltonian, x, "A stationary problem")
    metric = find_metric(problem, x)
    if name in ("marching", "skfmm") and metric is None:
        require_level(problem, options)
        raise InputError(
            f"The scheme '{name}' needs H = level to say that a weighted length of p equals a positive function of x, "
            "as for speed*sqrt(p1^2 + p2^2) or |p|^2/2 + V(x) above the critical value. Use 'sweeping'."
        )
    if metric is not None and name == "skfmm":
        return ScikitFmm(problem, metric)
    if metric is not None and (name == "marching" or (name != "sweeping" and problem.dimension > 1)):
        return Marching(problem, metric, 1 if name == "monotone" else 2)
    if problem.dimension > 1:
        refuse_degenerate(problem.hamiltonian, x)
    notes, name = [] if level_is_safe else require_level(problem, options), name or "sweeping"
    method = Upwind(problem, name) if problem.dimension == 1 else Sweeping(problem, name, options.aim)
    method.notes += notes
    return method


def choose_method(problem: GridProblem, options: Options) -> Method:
    if isinstance(problem, StationaryProblem):
        method = stationary_method(problem, options)
    else:
        assert isinstance(problem, EvolutionProblem)
        method = _evolution(problem, options)
    if problem.hamiltonian.may_jump:
        method.order = 1
    if problem.arrays:
        method.notes.append("Arrays were interpolated between their samples. The bars are for that interpolant.")
    return method


def needs_witness(method: Method) -> bool:
    """Whether the method is of high order and H neither convex nor concave, so that it could find a wrong solution."""
    return isinstance(method, Evolution) and method.settings.order > 1 and not method.flux.is_simple
