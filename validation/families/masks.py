"""Domains given as masks, and sources beside walls."""

import numpy as np
from scipy.ndimage import label, map_coordinates
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import hjsolve as hj
from families.base import Draw


def by_visibility(mask, source, point, sides, cost=np.hypot):
    """The shortest path, in pixels, with each bulge of the wall replaced by a polygon of so many sides round it.

    That is too long by about 0.03/sides^2 for each corner that it passes.
    """
    vertices, walls = [source, point], ~mask
    shares = np.pad(np.linspace(0.5, 1, sides + 1), 1, "edge")
    polygon = np.column_stack([1 - 2 / (1 / shares[1:] + 1 / shares[:-1]), 1 - 1 / (shares[1:] + shares[:-1])])
    for i, j in np.ndindex(len(mask) - 1, mask.shape[1] - 1):
        pixels = np.argwhere(walls[i : i + 2, j : j + 2])
        if len(pixels) == 1:
            vertices += list(np.array([i, j]) + pixels[0] + (1 - 2 * pixels[0]) * polygon)
        elif len(pixels) == 2 and np.all(pixels[0] != pixels[1]):
            vertices.append([i + 0.5, j + 0.5])
    vertices = np.array(vertices, float)
    first, second = np.triu_indices(len(vertices), 1)
    for count in (5, 37, 64 * max(mask.shape)):  # few lines survive the first looks
        along = vertices[first] + np.linspace(0, 1, count)[:, None, None] * (vertices[second] - vertices[first])
        is_clear = map_coordinates(1.0 * mask, along.T, order=1, mode="nearest").min(axis=1) > 0.5 - 1e-9
        first, second = first[is_clear], second[is_clear]
    costs = np.zeros((len(vertices),) * 2)
    for a, b in ((first, second), (second, first)):
        costs[a, b] = cost(*(vertices[b] - vertices[a]).T) + 1e-300  # 0 is no edge
    return dijkstra(csr_array(costs), indices=0)[1]


def scattered_pixels(random):
    """Marching in a mask with thin walls, dead ends and corridors one pixel wide.

    The scheme is named, for paths would give more digits than the polygons of the reference have.
    """
    n = random.integers(7, 12)
    mask = random.random((n, n)) > 0.25
    mask[1:, 1:] |= mask[:-1, 1:] & mask[1:, :-1] & ~mask[:-1, :-1]  # fewer walls that touch at a point
    parts = label(mask)[0]
    mask = parts == np.argmax(np.bincount(parts[mask]))
    source = random.choice(np.argwhere(mask)) * 1.0
    problem = hj.StationaryProblem("|Du| = 1", source=source, domain=mask, bounds=[[0, n - 1]] * 2)
    slack = 0.03 / 6**2 * n  # a path passes fewer corners than the mask has rows
    return Draw(problem, lambda y: by_visibility(mask, source, y, 6), ("marching",), (30, 200), (0.3, 0.1), slack=slack)


def beside_a_wall(random):
    """The source and the point are near a straight wall, and see each other."""
    angle = random.choice([random.uniform(0, 6.3), random.normal(0, 0.05), np.pi / 4])
    normal, tangent = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    offset, gaps = random.uniform(-0.2, 0.2), 10 ** random.uniform(-3.5, -1.3, 2)
    source, point = (offset - gaps[:, None]) * normal + random.uniform(-0.8, 0.8, (2, 1)) * tangent
    names = {"a": normal[0], "b": normal[1], "c": offset}
    problem = hj.StationaryProblem(
        "|Du| = 1", source=source, domain="a*x1 + b*x2 - c", bounds=[[-1, 1]] * 2, parameters=names
    )
    return Draw(problem, lambda y: np.hypot(*(y - source)), (None,), (30, 300), (1e-2, 1e-3), focus=point)
