"""The side conditions of a viscosity sub- or supersolution: data, sources and boundaries.

Each function gives places z in the graph's unit cube, and by how much the condition fails there. `sign` is 1 for a
subsolution and -1 for a supersolution.
"""

import numpy as np

from hjsolve.model.convexity import Line
from hjsolve.model.problems import ActionProblem, EvolutionProblem, GridProblem, StationaryProblem
from hjsolve.verification.kinks import Graph

Misses = tuple[np.ndarray, np.ndarray]


def _places(problem: GridProblem, x: np.ndarray, *elapsed: float) -> np.ndarray:
    """Points, at each of some fractions of the elapsed time if the problem has one."""
    z = (x - problem.box.lower) / problem.box.lengths
    if not isinstance(problem, EvolutionProblem):
        return z
    return np.vstack([np.column_stack([z, np.full(len(z), 1 - s if problem.backward else s)]) for s in elapsed])


def _rim(problem: GridProblem) -> np.ndarray:
    assert problem.domain is not None
    return problem.domain.crossings(problem.box.grid(round(4000 ** (1 / problem.dimension))))


def data(problem: GridProblem, u: Graph, sign: int) -> Misses:
    """The data where it is finite. A supersolution on a domain is free of it where `walls` holds."""
    x, moments = np.zeros((0, problem.dimension)), list(np.linspace(0, 1, 17)) if problem.kind == "exit" else [0.0]
    if isinstance(problem, ActionProblem):
        x = problem.source[None]
    elif isinstance(problem, StationaryProblem) and problem.sources is not None:
        # One source may be reached more cheaply from another.
        x = problem.sources if sign > 0 or len(problem.sources) == 1 else x
    elif problem.domain is None:
        x = problem.box.sample(20_000)
    elif sign > 0 or isinstance(problem, EvolutionProblem):
        x, moments = _rim(problem), moments if sign > 0 else [0.0]
    z = _places(problem, x, *moments)
    values = u(z)
    values = np.where(
        np.isfinite(values), values, u(_places(problem, x, *np.maximum(moments, 1e-13)))
    )  # 0/0 at the start
    wanted = 0.0 if problem.data is None else problem.data.at(u.split(z)[0])
    return z, np.nan_to_num(sign * (values - wanted), nan=0, posinf=np.inf)


def infinite_data(problem: GridProblem, u: Graph) -> Misses:
    """Away from a source or a boundary, a supersolution must rise without end towards the start."""
    x = problem.samples.T
    if not isinstance(problem, EvolutionProblem) or (problem.data is not None and problem.domain is None):
        return x[:0], np.zeros(0)
    starts = problem.source[None] if isinstance(problem, ActionProblem) else _rim(problem)
    gaps = np.abs(problem.box.offset(x[:, None], starts) / problem.box.lengths).max(axis=-1).min(axis=1, initial=1)
    early, earlier = (u(z := _places(problem, x[gaps > 0.03], s)) for s in (1e-7, 1e-14))
    with np.errstate(invalid="ignore"):
        return z, np.where(earlier - early <= 1e-3 * abs(early) + 1e-6, np.inf, 0.0)


def walls(problem: GridProblem, u: Graph) -> Misses:
    """No path comes in through a wall, so a supersolution's inequality holds there for every outward tilt of its
    slope.
    """
    box, domain, d = problem.box, problem.domain, problem.dimension
    x, outward = [np.zeros((0, d))], [np.zeros((0, d))]
    if domain is not None:
        x.append(_rim(problem))
        outward.append(-domain.normal(x[-1]))
    for k, side in np.ndindex(d, 2) if domain is not None or isinstance(problem, StationaryProblem) else ():
        if not box.periodic[k]:
            face = np.where(np.arange(d) == k, (box.lower, box.upper)[side], box.sample(64)[-64:])
            x.append(face if domain is None else face[domain.interior(face.T)])
            outward.append((2 * side - 1) * np.eye(d)[k] + 0 * x[-1])
    moments = np.linspace(0.03, 0.97, 12) if isinstance(problem, EvolutionProblem) else [0.0]
    n = np.tile(np.vstack(outward), (len(moments), 1))
    z = _places(problem, np.vstack(x) - 1e-9 * box.lengths * np.vstack(outward), *moments)
    (place, t), q = u.split(z), (u.gradient(z) / u.region.lengths).T
    with np.errstate(all="ignore"):
        if isinstance(problem, EvolutionProblem):
            line = Line(problem.forward, place, q[:d], n.T, problem.time - t if problem.backward else t)
            rest = -q[d] if problem.backward else q[d]
        else:
            assert isinstance(problem, StationaryProblem)
            line, rest = Line(problem.hamiltonian, place, q, n.T), -problem.level
        misses = -(rest + line.value(np.maximum(line.minimiser(), 0))) - 1e-6 * abs(rest)
        if problem.data is not None and problem.kind in ("stationary", "exit") and domain is not None:
            on_rim = np.tile(np.repeat(np.arange(len(x)) == 1, [len(part) for part in x]), len(moments))
            misses = np.where(on_rim, np.minimum(misses, problem.data.at(place) - u(z)), misses)  # or it pays the data
        if isinstance(problem, StationaryProblem) and problem.sources is not None:
            away = np.abs((place.T[:, None] - problem.sources) / box.lengths).max(axis=-1).min(axis=1) > 1e-6
            misses = np.where(away, misses, 0.0)
    return z, np.nan_to_num(misses, nan=0)
