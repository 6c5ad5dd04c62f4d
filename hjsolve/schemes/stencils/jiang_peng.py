"""WENO slopes of third and fifth order with the classical weights: Jiang and Peng, SIAM J. Sci. Comput. 21 (2000)."""

from typing import Any

from hjsolve.schemes.stencils import Stencil
from hjsolve.schemes.stencils.eno import STABLE_SHARE

EPSILON = 1e-6  # theirs, beside squared differences of slopes. It is not scaled, so that tables can be compared


def third(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, scale: float, epsilon: float) -> None:
    for j in range(count):
        b, c, d = (u[j] - u[j - s]) * inverse, (u[j + s] - u[j]) * inverse, (u[j + 2 * s] - u[j + s]) * inverse
        behind, ahead = c - b, d - c
        w0, w1 = 1.0 / (EPSILON + behind * behind) ** 2, 1.0 / (EPSILON + ahead * ahead) ** 2
        upper[j] = c + 0.5 * (w0 * behind + 2.0 * w1 * ahead) / (w0 + 2.0 * w1)
        lower[j] = c - 0.5 * (2.0 * w0 * behind + w1 * ahead) / (2.0 * w0 + w1)


def fifth(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, scale: float, epsilon: float) -> None:
    for j in range(count):
        # Slopes a to e, of which c is the cell's own, and their differences e0 to e3.
        a, b, c = (u[j - s] - u[j - 2 * s]) * inverse, (u[j] - u[j - s]) * inverse, (u[j + s] - u[j]) * inverse
        d, e = (u[j + 2 * s] - u[j + s]) * inverse, (u[j + 3 * s] - u[j + 2 * s]) * inverse
        e0, e1, e2, e3 = b - a, c - b, d - c, e - d
        w0 = 1.0 / (EPSILON + 13.0 * (e0 - e1) ** 2 + 3.0 * (e0 - 3.0 * e1) ** 2) ** 2
        w1 = 6.0 / (EPSILON + 13.0 * (e1 - e2) ** 2 + 3.0 * (e1 + e2) ** 2) ** 2
        w2 = 1.0 / (EPSILON + 13.0 * (e2 - e3) ** 2 + 3.0 * (3.0 * e2 - e3) ** 2) ** 2
        # Six times what each cubic adds to c, with the downwind weight tripled.
        rise = w0 * (5.0 * e1 - 2.0 * e0) + w1 * (e1 + 2.0 * e2) + 3.0 * w2 * (4.0 * e2 - e3)
        fall = w2 * (5.0 * e2 - 2.0 * e3) + w1 * (e2 + 2.0 * e1) + 3.0 * w0 * (4.0 * e1 - e0)
        upper[j] = c + rise / (6.0 * (w0 + w1 + 3.0 * w2))
        lower[j] = c - fall / (6.0 * (3.0 * w0 + w1 + w2))


WENO3 = Stencil(order=3, cells=third, limit=STABLE_SHARE, stages=2)
WENO5_JP = Stencil(order=5, cells=fifth, stages=3)
