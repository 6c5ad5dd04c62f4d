"""The Legendre transform L(x, v) = sup over p of v.p - H(x, p)."""

from typing import Any

import numpy as np

from hjsolve.errors import InputError
from hjsolve.model.convexity import FAR, Line, require_convex
from hjsolve.model.grid import as_rows
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.inputs import free_hamiltonian, numbers


def legendre(
    hamiltonian: Any, v: Any, x: Any = None, *, t: float = 0.0, dimension: int | None = None, parameters: Any = None
) -> Any:
    """L(x, v) for a hamiltonian that is convex in p; +inf for a velocity that no path can have.

    `v` and `x` hold coordinates on their last axis, which may be left out on a line.
    """
    H = free_hamiltonian(hamiltonian, dimension, parameters)
    if x is None and H.uses_x:
        raise InputError("This hamiltonian depends on x. Say where, with x=...")
    given = (
        numbers(v, "v"),
        np.zeros(H.dimension)[0 if H.dimension == 1 else slice(None)] if x is None else numbers(x, "x"),
    )
    shaped = [
        rows.reshape(*shape, H.dimension) for rows, shape in (as_rows(a, H.dimension, n) for a, n in zip(given, "vx"))
    ]
    velocities, places = np.broadcast_arrays(*shaped)
    flat = places.reshape(-1, H.dimension).T
    require_convex(H, flat[:, :200], "The Legendre transform", t)
    return transform(H, flat, velocities.reshape(-1, H.dimension).T, t).reshape(places.shape[:-1])[()]


def transform(H: Hamiltonian, x: np.ndarray, v: np.ndarray, t: float = 0.0) -> np.ndarray:
    """L at columns x and v: the sum of the transforms of the terms of H that share no component of p."""
    total = np.zeros(v.shape[1])
    with np.errstate(all="ignore"):
        for axes, part in H.parts:
            own = np.where(np.isin(np.arange(len(v)), axes)[:, None], v, 0.0)
            if part.is_quadratic:
                total += _quadratic(part, x, own, t)
            elif len(axes) == 1:
                total += _on_axis(part, x, v[axes[0]], axes[0], t)
            else:
                total += (
                    _ellipsoid(part, x, own, list(axes), t) if (closed := _norm(part, x, own, t)) is None else closed
                )
    return total


def _solve(matrix: np.ndarray, w: np.ndarray, size: np.ndarray) -> np.ndarray:
    """w.A^-1 w for symmetric A >= 0 on the first two axes;
    +inf where w is off A's range by more than rounding in `size`.
    """
    matrix = np.moveaxis(matrix, -1, 0)
    p = np.linalg.pinv(matrix, rtol=1e-13, hermitian=True) @ w.T[..., None]
    missed = np.abs((matrix @ p)[..., 0].T - w).max(axis=0)
    return np.where(missed <= 1e-9 * abs(w).max(axis=0) + 1e-14 * size, np.sum(p[..., 0].T * w, axis=0), np.inf)


def _quadratic(H: Hamiltonian, x: np.ndarray, v: np.ndarray, t: float) -> np.ndarray:
    x = x if H.uses_x else x[:, :1]
    drift = H.velocity(x, 0 * x, t)
    return _solve(H.hessian(x, 0 * x, t), v - drift, abs(drift).max(axis=0)) / 2 - H.at(x, 0 * x, t)


def _norm(H: Hamiltonian, x: np.ndarray, v: np.ndarray, t: float) -> np.ndarray | None:
    """The closed form if H is sqrt(p.Ap) + b.p + k: -k on an ellipsoid of velocities, and +inf off it."""
    x, d = x if H.uses_x else x[:, :1], H.dimension
    rest, unit = H.at(x, 0 * x, t), np.eye(d)

    def even(p: np.ndarray) -> np.ndarray:
        return ((H.at(x, p, t) + H.at(x, -p, t)) / 2 - rest) ** 2

    drift = np.array([(H.at(x, e, t) - H.at(x, -e, t)) / 2 for e in unit])
    matrix = np.array([[(even(a + b) - even(a - b)) / 4 for b in unit] for a in unit])
    for p in np.random.default_rng(0).normal(size=(6, d)) * np.geomspace(0.01, 100, 6)[:, None]:
        fitted = np.sqrt(np.einsum("i,ijn,j->n", p, matrix, p)) + p @ drift + rest
        if not np.allclose(fitted, H.at(x, p, t), rtol=1e-10, atol=0):
            return None
    return np.where(_solve(matrix, v - drift, abs(drift).max(axis=0)) <= 1 + 1e-12, -rest, np.inf)


def _on_axis(H: Hamiltonian, x: np.ndarray, v: np.ndarray, k: int, t: float) -> np.ndarray:
    line = Line.axis(H, x if H.uses_x else x[:, :1], k)
    line.t = t
    p = line.minimiser(v)
    # If the slope v is reached only in the limit, the supremum is a limit too. Far out, cancellation would spoil it.
    unreached = abs(p) > np.sqrt(FAR)
    beyond = unreached & (np.sign(p) * (v - line.rate(p)) > 1e-15 * abs(v))
    p = np.where(unreached, 1e8 * np.sign(p), p)
    return np.where(beyond, np.inf, p * v - line.value(p))


def _ellipsoid(H: Hamiltonian, x: np.ndarray, v: np.ndarray, axes: list[int], t: float) -> np.ndarray:
    """Shor's ellipsoid method, which needs no smoothness, in a ball that grows while the maximiser is at its rim."""
    values, todo = np.full(v.shape[1], -np.inf), np.arange(v.shape[1])
    x = np.broadcast_to(x, v.shape)
    for radius in (30.0, 3e4, 3e7):
        found, size, overflow = _within(H, x[:, todo], v[:, todo], axes, t, radius)
        rising = (size > radius / 30) & (found - values[todo] > 1e-4 * (1 + abs(found)))
        found = np.where(
            overflow & ~rising & np.isfinite(values[todo]), values[todo], found
        )  # near overflow, H is inexact
        values[todo] = np.where(rising & overflow & (size > 300), np.inf, np.maximum(found, values[todo]))
        todo = todo[rising & np.isfinite(values[todo])]
        if not len(todo):
            break
    values[todo] = np.inf
    return values


def _within(
    H: Hamiltonian, x: np.ndarray, v: np.ndarray, axes: list[int], t: float, radius: float
) -> tuple[np.ndarray, ...]:
    n, p = len(axes), np.zeros(v.shape)
    shape = np.repeat(radius * np.eye(n)[..., None], v.shape[1], axis=-1)
    best, size = np.full(v.shape[1], -np.inf), np.zeros(v.shape[1])
    overflow = np.zeros(v.shape[1], bool)
    for _ in range(int(2 * n * (n + 1) * np.log(1e11 * radius))):
        value, length = np.sum(p * v, axis=0) - H.at(x, p, t), np.linalg.norm(p, axis=0)
        usable = (length <= radius) & np.isfinite(value)
        overflow |= (length <= radius) & ~usable
        size, best = np.where(usable & (value > best), length, size), np.where(usable, np.fmax(best, value), best)
        cut = np.einsum("ijn,in->jn", shape, np.where(usable, (H.velocity(x, p, t) - v)[axes], p[axes]))
        gap = np.linalg.norm(cut, axis=0)  # no point of the ellipsoid beats the centre by more
        if np.all(usable & (gap <= 1e-14 * (1 + abs(best)))):
            break
        cut = np.nan_to_num(cut / gap)
        step = np.einsum("ijn,jn->in", shape, cut)
        p[axes] -= step / (n + 1)
        shape = n / np.sqrt(n * n - 1) * (shape + (np.sqrt((n - 1) / (n + 1)) - 1) * step[:, None] * cut)
    return best, size, overflow
