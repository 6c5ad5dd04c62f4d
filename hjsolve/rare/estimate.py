"""Estimate the probability of a rare event."""

from concurrent.futures import Executor
from typing import Any

from hjsolve.errors import SolverError
from hjsolve.rare.problem import RareEventProblem
from hjsolve.rare.result import Estimate

METHODS = ("doob", "uc", "ucyk", "splitting", "monte-carlo", "kolmogorov")


def estimate(
    problem: RareEventProblem,
    *,
    tolerance: Any = 0.01,
    seed: int | None = None,
    method: str | None = None,
    samples: int | None = None,
    executor: Executor | None = None,
    budget: Any = None,
) -> Estimate:
    """The probability of the problem's event, sampled until its relative standard error is `tolerance`."""
    raise SolverError("The samplers are not written yet.")
