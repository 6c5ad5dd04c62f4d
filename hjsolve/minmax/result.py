"""What a formula evaluates to."""

from dataclasses import dataclass

import numpy as np

from hjsolve.model.problems import GridProblem
from hjsolve.model.solution import Result


@dataclass(frozen=True, eq=False, repr=False)
class Representation(Result):
    """The values of a formula at some points, with error bars and whichever optimisers the formula has."""

    problem: GridProblem
    name: str
    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    levels: np.ndarray | None = None  # the optimal c; the critical value itself where the supremum is at that open end
    times: np.ndarray | None = None  # the optimal t
    minimisers: np.ndarray | None = None  # the optimal other end of the path, as rows
    saddle: np.ndarray | None = None  # whether level and minimiser form a saddle, so that inf and sup can be swapped
    notes: tuple[str, ...] = ()

    @property
    def optimal(self) -> dict[str, np.ndarray]:
        named = {"level": self.levels, "time": self.times, "point": self.minimisers}
        return {name: values for name, values in named.items() if values is not None}
