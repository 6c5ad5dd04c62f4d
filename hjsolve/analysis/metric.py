"""Recognise when H(x, p) = level says that sum (p_k / s_k(x))^2 = 1, which is what fast marching solves."""

from dataclasses import dataclass

import numpy as np

from hjsolve.formulas.formula import Components
from hjsolve.model.convexity import Line
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.problems import StationaryProblem
from hjsolve.model.search import maximum


@dataclass(frozen=True, eq=False)
class Metric:
    H: Hamiltonian
    level: float
    axes: int  # how many slownesses there are: 1 if all axes have the same
    degree: int  # of H(x, p) - H(x, 0) in p, if it is homogeneous; else 0

    def slowness(self, x: Components) -> list[np.ndarray]:
        lines = [Line.axis(self.H, x, k) for k in range(self.axes)]
        if not self.degree:
            return [line.root(self.level) for line in lines]
        rest = lines[0].value(0.0)
        with np.errstate(all="ignore"):
            return [((self.level - rest) / (line.value(1.0) - rest)) ** (1 / self.degree) for line in lines]


def find_metric(problem: StationaryProblem, x: np.ndarray) -> Metric | None:
    """The metric, if the level sets of H at the samples x are ellipsoids round 0 with their axes along the grid's."""
    H, level, d = problem.hamiltonian, problem.level, problem.dimension
    x = x[:, :100] if problem.sources is None else np.hstack([problem.sources.T[:, :50], x[:, :100]])
    if not np.all(H.at(x, 0 * x) < level):
        return None
    exact = np.array([s * np.ones(x.shape[1]) for s in Metric(H, level, d, 0).slowness(x)])
    open_ = np.isfinite(exact).all(axis=0)  # zero speed is an obstacle
    if not open_.any() or np.isfinite(exact[:, ~open_]).any():
        return None
    x, exact = x[:, open_], exact[:, open_]
    e = np.random.default_rng(0).normal(size=(4, *x.shape))
    on_ellipsoid = np.moveaxis(exact * e / np.linalg.norm(e, axis=1, keepdims=True), 0, -1)
    if not np.all(abs(H.at(x[..., None], on_ellipsoid) - level) <= 1e-11 * (abs(level) + abs(H.at(x, 0 * x)))[:, None]):
        return None
    if np.ptp(H.at(x, 0 * x)) and maximum(lambda y: _rest(problem, y), problem.box, 20_000)[0] >= level:
        return None
    axes = 1 if np.allclose(exact, exact[0], rtol=1e-12, atol=0) else d
    fitting = (
        m for m in (1, 2) if np.allclose(Metric(H, level, axes, m).slowness(x) * np.ones_like(exact), exact, 1e-12, 0)
    )
    return Metric(H, level, axes, next(fitting, 0))


def _rest(problem: StationaryProblem, x: np.ndarray) -> np.ndarray:
    values = problem.hamiltonian.at(x, 0 * x)
    return values if problem.domain is None else np.where(problem.domain.holds(x), values, -np.inf)
