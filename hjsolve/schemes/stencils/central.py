"""Central differences. Both slopes at a node are the same, so no flux adds any dissipation to them."""

from typing import Any

from hjsolve.schemes.stencils import Stencil


def cells(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, scale: float, epsilon: float) -> None:
    for j in range(count):
        lower[j], upper[j] = 0.5 * (u[j + s] - u[j - s]) * inverse, 0.5 * (u[j + 2 * s] - u[j]) * inverse


CENTRAL = Stencil(order=2, cells=cells, is_upwind=False)
