"""Second-order ENO slopes (Osher and Shu, 1991): all that a new stencil takes."""

from hjsolve.schemes.stencils import Stencil


def cells(u, s, count, lower, upper, inverse, scale, epsilon):
    for j in range(count):
        a, b, c = u[j] - u[j - s], u[j + s] - u[j], u[j + 2 * s] - u[j + s]
        bend = b - a if abs(b - a) < abs(c - b) else c - b
        lower[j], upper[j] = (b - bend / 2) * inverse, (b + bend / 2) * inverse


ENO2 = Stencil(order=2, cells=cells, limit=0.6)
