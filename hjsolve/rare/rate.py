"""The large-deviation rate of an event, from the time-dependent Hamilton-Jacobi equation."""

import math

import numpy as np

from hjsolve import work
from hjsolve.accuracy.solve import solve
from hjsolve.errors import HJSolveError
from hjsolve.model.problems import ActionProblem, ExitProblem
from hjsolve.rare.problem import RareEventProblem

NODES = (201, 49, 21)  # by dimension
SECONDS = 12.0
ROUGH = 0.1  # the relative error beyond which a rate would not hold to one digit


def decay_rate(problem: RareEventProblem, seconds: float) -> float:
    """The least action plus data over the paths that make the event within `bounds`; NaN if it cannot be found."""
    try:
        with work.deadline(min(seconds, SECONDS)), work.task("Solving for the decay rate"):
            return _exit_rate(problem) if problem.event == "exit" else _terminal_rate(problem)
    except HJSolveError:  # the estimate stands without it
        return math.nan


def _exit_rate(problem: RareEventProblem) -> float:
    exit_problem = ExitProblem(problem.hamiltonian, data=problem.data or 0, time=problem.time, **problem.geometry)
    solution, start = solve(exit_problem, nodes=NODES[problem.dimension - 1]), problem.source[None]
    return _trusted(problem, solution(start)[0], solution.error(start)[0])


def _terminal_rate(problem: RareEventProblem) -> float:
    """The paths are free until the end, so this is the least of data + M outside the domain."""
    free = problem.geometry | {"domain": None}
    action = ActionProblem(problem.hamiltonian, source=problem.source, time=problem.time, **free)
    solution = solve(action, nodes=NODES[problem.dimension - 1])
    nodes = solution.grid.points()
    ends = np.vstack([nodes[~problem.domain.interior(nodes.T)], problem.domain.crossings(solution.grid)])
    if not len(ends):
        return math.nan
    costs = solution(ends) + (problem.data.at(ends.T) if problem.data else 0.0)
    best = int(np.argmin(np.nan_to_num(costs, nan=np.inf, posinf=np.inf)))
    return _trusted(problem, costs[best], solution.error(ends[best : best + 1])[0])


def _trusted(problem: RareEventProblem, value: float, error: float) -> float:
    return float(value) if error <= ROUGH * abs(value) + problem.epsilon < math.inf else math.nan
