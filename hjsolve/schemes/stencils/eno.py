"""ENO slopes of second and third order: Osher and Shu, SIAM J. Numer. Anal. 28 (1991).

The polynomial on a cell takes in one node at a time, from the side on which its divided difference is the smaller.
"""

from typing import Any

from hjsolve.schemes.stencils import Stencil

# Shares of an integrator's Courant numbers. With two stages, third-order upwind differences are linearly stable up to
# 0.87. ENO3 also uses one-sided cubics, with which transport of a kink blows up at that share.
STABLE_SHARE, ONE_SIDED_SHARE = 0.85, 0.7
ACCURATE_SHARE = 0.6  # beyond a Courant number of about 0.5 the choice of nodes follows ripples, and the order falls


def second(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, scale: float, epsilon: float) -> None:
    for j in range(count):
        b, c, d = u[j] - u[j - s], u[j + s] - u[j], u[j + 2 * s] - u[j + s]
        bend = c - b if abs(c - b) < abs(d - c) else d - c
        lower[j], upper[j] = (c - 0.5 * bend) * inverse, (c + 0.5 * bend) * inverse


def third(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, scale: float, epsilon: float) -> None:
    for j in range(count):
        # First differences a to e, of which c is the cell's own; second differences e0 to e3; third s0 to s2.
        a, b, c = u[j - s] - u[j - 2 * s], u[j] - u[j - s], u[j + s] - u[j]
        d, e = u[j + 2 * s] - u[j + s], u[j + 3 * s] - u[j + 2 * s]
        e0, e1, e2, e3 = b - a, c - b, d - c, e - d
        s0, s1, s2 = e1 - e0, e2 - e1, e3 - e2
        leans_left = abs(e1) < abs(e2)
        bend = e1 if leans_left else e2
        before, after = (s0, s1) if leans_left else (s1, s2)
        twist = (before if abs(before) < abs(after) else after) / 6.0
        lower[j] = (c - 0.5 * bend + (-twist if leans_left else 2.0 * twist)) * inverse
        upper[j] = (c + 0.5 * bend + (2.0 * twist if leans_left else -twist)) * inverse


ENO2 = Stencil(order=2, cells=second, limit=STABLE_SHARE, accurate=ACCURATE_SHARE / STABLE_SHARE, stages=2)
ENO3 = Stencil(order=3, cells=third, limit=ONE_SIDED_SHARE, accurate=ACCURATE_SHARE / ONE_SIDED_SHARE, stages=3)
