"""Fifth-order WENO slopes, with the Z weights of Borges, Carmona, Costa and Don, J. Comput. Phys. 227 (2008).

Three cubics pass through the nodes of a cell and two more. The slope at an end of the cell is their weighted mean,
with weights (1, 6, 3)/10 from upwind to downwind where u is smooth. The two ends share the smoothness indicators.
"""

from typing import Any

from hjsolve.schemes.stencils import Stencil

# Jiang and Shu's indicator is 13/12 (third difference)^2 + 1/4 (second)^2. Only ratios matter, so 13/12 is divided out.
SECOND = 3 / 13


def cells(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, scale: float, epsilon: float) -> None:
    unit = inverse / scale  # the weights see slopes of order 1, whatever the units
    sixth = scale / 6.0
    for j in range(count):
        # First differences a to e, of which c is the cell's own; second differences e0 to e3; third s0 to s2.
        a, b, c = u[j - s] - u[j - 2 * s], u[j] - u[j - s], u[j + s] - u[j]
        d, e = u[j + 2 * s] - u[j + s], u[j + 3 * s] - u[j + 2 * s]
        e0, e1, e2, e3 = (b - a) * unit, (c - b) * unit, (d - c) * unit, (e - d) * unit
        s0, s1, s2 = e1 - e0, e2 - e1, e3 - e2
        # Twice each cubic's second difference at the middle of the cell, up to sign, and its smoothness indicator.
        f0, f1, f2 = s0 + 2.0 * e1, e1 + e2, s2 - 2.0 * e2
        b0 = s0 * s0 + (SECOND * f0 * f0 + epsilon)
        b1 = s1 * s1 + (SECOND * f1 * f1 + epsilon)
        b2 = s2 * s2 + (SECOND * f2 * f2 + epsilon)
        # The factors 1 + tau/b_k, times b0 b1 b2 to save divisions. The downwind one is tripled below.
        tau = abs(b0 - b2)
        w0, w1, w2 = (b0 + tau) * (b1 * b2), 6.0 * (b1 + tau) * (b0 * b2), (b2 + tau) * (b0 * b1)
        # The middle cubic's slope, corrected towards those of the outer two.
        t0, t2, total = w0 * (s0 - s1), w2 * (s1 - s2), w0 + w1 + w2
        centre = c * inverse
        upper[j] = centre + sixth * (f1 + e2 + (2.0 * t0 + 3.0 * t2) / (total + 2.0 * w2))
        lower[j] = centre - sixth * (f1 + e1 + (3.0 * t0 + 2.0 * t2) / (total + 2.0 * w0))


WENO5 = Stencil(order=5, cells=cells, stages=3)
