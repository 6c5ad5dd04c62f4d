"""The nodes from which a solve leaves a point."""

import numpy as np

from hjsolve.model.domain import Domain
from hjsolve.model.grid import Grid

ON_NODE = 1e-7  # cells
AS_NEAR = 0.5  # cells: nodes this little further than the nearest start with it


def near_source(
    grid: Grid, source: np.ndarray, inside: np.ndarray | None, domain: Domain | None, *, nearest_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The free nodes that a source starts from: their flat indices, and their places without wrapping.

    They are its own node if it has one, else those of the cells round it. Beside a wall they are only the nearest
    that it can see.
    """
    place, d = (source - grid.origin) / grid.spacing, grid.dimension
    index = np.floor(place).astype(int) + np.indices([4] * d).reshape(d, -1).T - 1
    index = index[np.all(np.array(grid.periodic) | (index == index % grid.shape), axis=1)]
    nodes, gaps = np.ravel_multi_index(tuple(index.T), grid.shape, mode="wrap"), np.linalg.norm(index - place, axis=1)
    free = np.ones(len(nodes), bool) if inside is None else inside.ravel()[nodes]
    if domain is not None and not free.all():
        free &= ~domain.blocks(source, grid.point(index))
    nearest = gaps[free].min(initial=np.inf)
    if nearest_only or nearest < ON_NODE or not free.all():
        free &= gaps <= nearest + AS_NEAR
    return nodes[free], grid.point(index[free])
