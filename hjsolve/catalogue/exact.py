"""Exact solutions that fit no short formula, from characteristics and quadrature. They use nothing else of hjsolve.

Each takes the components of x and gives the solution that its problem reports.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, interpolate, optimize, special

Function = Callable[..., Any]


def _least(cost: Function, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The minimum over each interval. Every eighth of it is searched, so that near ties are settled exactly."""
    edges = np.linspace(low, high, 9)
    a, b = edges[:-1], edges[1:]
    for _ in range(14):
        trials = np.linspace(a, b, 9)
        best, step = np.take_along_axis(trials, cost(trials).argmin(axis=0)[None], 0)[0], (b - a) / 8
        a, b = np.maximum(best - step, a), np.minimum(best + step, b)
    return np.minimum(cost(a), cost(b)).min(axis=0)


def _burgers(x: np.ndarray, t: float) -> np.ndarray:
    """Hopf-Lax with L(v) = v^2/2 - v, where v = 1 + p and |p| <= pi."""
    return _least(lambda v: t * (v**2 / 2 - v) - np.cos(np.pi * (x - t * v)), 0 * x - 2.2, 0 * x + 4.2)


def _nonconvex(x: np.ndarray, t: float = 0.5 / np.pi**2) -> np.ndarray:
    foot = x
    for _ in range(60):  # it contracts by t pi^2 = 1/2
        p = np.pi * np.sin(np.pi * foot)
        foot = x - t * np.sin(p + 1)
    return -np.cos(np.pi * foot) + t * (p * np.sin(p + 1) + np.cos(p + 1))


def _riemann(x: np.ndarray) -> np.ndarray:
    """Hopf's formula for concave data."""
    return _least(lambda p: p * x - (p**2 - 1) * (p**2 - 4) / 4, 0 * x - 2, 0 * x + 2)


def _saddle(x1: np.ndarray, x2: np.ndarray, t: float = 0.5) -> np.ndarray:
    a, b = x1, x2
    for _ in range(60):
        a, b = x1 + t * np.sin(b), x2 - t * np.cos(a)
    return np.sin(a) + np.cos(b) - t * np.cos(a) * np.sin(b)


def _pendulum(x: np.ndarray) -> np.ndarray:
    """By shooting. Before t = pi the action is convex in the path, so the one characteristic is optimal."""

    def rate(_: float, state: np.ndarray) -> np.ndarray:
        y, p, _action = state.reshape(3, -1)
        return np.ravel([p, np.sin(y), p**2 / 2 + 1 - np.cos(y)])

    p = np.linspace(-4, 4, 4001)
    start = np.ravel([np.pi + 0 * p, p, 0 * p])
    y, p, action = integrate.solve_ivp(rate, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1].reshape(3, -1)
    return interpolate.CubicHermiteSpline(y, action, p)(x)


def _potential(root: Function, source: float, x: np.ndarray) -> np.ndarray:
    """The integral from the source of the larger root of H = c to its right, and of the smaller to its left."""
    span = x - source
    return (
        span * integrate.fixed_quad(lambda s: root(source + span[:, None] * s, np.sign(span)[:, None]), 0, 1, n=300)[0]
    )


def _well_root(x: np.ndarray, side: np.ndarray) -> np.ndarray:
    drift = -2 * x * (x**2 - 1)
    return -drift + side * np.sqrt(drift**2 + 1)


def _sis_root(x: np.ndarray, side: np.ndarray) -> np.ndarray:
    birth, death = 3 * x * (1 - x), x
    total = birth + death + 0.1
    return np.log((total + side * np.sqrt(total**2 - 4 * birth * death)) / (2 * birth))


def _slowness(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    """Along a ray x'' is constant, which gives a quadratic equation for the square of its parameter."""
    mean, squared = 4 - 0.4 * x1, x1**2 + (x2 - 4) ** 2
    s = np.sqrt(2 * squared / (mean + np.sqrt(mean**2 - 0.16 * squared)))
    return mean * s - 0.16 * s**3 / 6


def _obstacle(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    r = np.maximum(np.hypot(x1, x2), 1)
    arc = np.arctan2(abs(x2), -x1) - np.pi / 3 - np.arccos(1 / r)
    length = np.where(arc > 0, np.sqrt(3) + arc + np.sqrt(r**2 - 1), np.hypot(x1 + 2, x2))
    return np.where(np.hypot(x1, x2) < 1 - 1e-12, np.inf, length)


def effective_pendulum(shift: float) -> float:
    """The level at which the mean of sqrt(2 (c - cos 2 pi x)) is the shift; it is 1 up to a shift of 4/pi."""
    if abs(shift) <= 4 / np.pi:
        return 1.0

    def excess(c: float) -> float:
        return 2 / np.pi * np.sqrt(2 * (c + 1)) * special.ellipe(2 / (c + 1)) - abs(shift)

    return float(optimize.brentq(excess, 1, 2 + shift**2, xtol=1e-15))


FUNCTIONS: dict[str, Function] = {
    "burgers": lambda x: _burgers(x, 0.5 / np.pi**2),
    "burgers-kink": lambda x: _burgers(x, 1.5 / np.pi**2),
    "burgers-2d": lambda x1, x2: _burgers((x1 + x2) / 2, 0.5 / np.pi**2),
    "nonconvex": _nonconvex,
    "nonconvex-riemann": _riemann,
    "saddle": _saddle,
    "pendulum": _pendulum,
    "double-well-potential": lambda x: _potential(_well_root, 1, x),
    "sis-potential": lambda x: _potential(_sis_root, 2 / 3, x),
    "linear-slowness": _slowness,
    "obstacle": _obstacle,
    "pendulum-effective": lambda: effective_pendulum(2),
    "poisson-tail": lambda: special.gammainc(100, 50),
}
