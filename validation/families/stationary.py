"""Stationary problems."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

import hjsolve as hj
from families.base import Draw, least


def linear_speed(random):
    """One to three sources in a medium whose rays are circles."""
    slope, sources = random.uniform(-0.4, 0.4), random.uniform(-0.7, 0.7, (random.integers(1, 4), 2))
    problem = hj.StationaryProblem(
        "(2 + a*x1)*sqrt(p1^2 + p2^2)", level=1, source=sources, bounds=[[-1.3, 1.3], [-1, 1]], parameters={"a": slope}
    )

    def exact(y):
        stretch = slope**2 * np.sum((y - sources) ** 2, axis=1) / (4 * (2 + slope * y[0]) * (2 + slope * sources[:, 0]))
        return np.min(2 * np.arcsinh(np.sqrt(stretch))) / abs(slope)

    return Draw(problem, exact, (None, None, "monotone"), (25, 400), (1e-2, 1e-4), within=1.0)


def round_obstacle(random):
    radius, angle = random.uniform(0.5, 1.2), random.uniform(0, 6.3)
    source = random.uniform(1.4, 1.9) * np.array([np.cos(angle), np.sin(angle)])
    problem = hj.StationaryProblem(
        "sqrt(p1^2 + p2^2)",
        level=1,
        source=source,
        domain="r^2 - x1^2 - x2^2",
        bounds=[[-2, 2]] * 2,
        parameters={"r": radius},
    )

    def exact(y):
        sizes = np.array([np.hypot(*source), np.hypot(*y)])
        arc = abs(np.angle(complex(*y) / complex(*source))) - np.arccos(radius / sizes).sum()
        return np.hypot(*(y - source)) if arc < 0 else np.sqrt(sizes**2 - radius**2).sum() + radius * arc

    return Draw(problem, exact, (None,), (40, 400), (5e-2, 1e-2))


def rotating_potential(random):
    """The Mane potential of a rotating drift, at its critical level from the rest point, or above it from nearby."""
    w, critical = random.uniform(-3, 3), random.random() < 0.5
    level, source = (0.0, np.zeros(2)) if critical else (random.uniform(0.2, 1), random.uniform(-0.3, 0.3, 2))
    H = "(-x1 - w*x2)*p1 + (w*x1 - x2)*p2 + (p1^2 + p2^2)/2"
    problem = hj.StationaryProblem(
        H, level=level, source=source, bounds=[[-1.37, 1.41], [-1.43, 1.39]], parameters={"w": w}
    )

    def exact(y):
        def cost(t):
            gap = complex(*y) - complex(*source) * np.exp((-1 + 1j * w) * t)
            return abs(gap) ** 2 / -np.expm1(-2 * t) + level * t

        return y @ y if critical else least(lambda u: cost(np.exp(u)), -9, 3)

    return Draw(problem, exact, (None, None, None, "monotone"), (25, 64), (3e-2, 1e-3), within=1.3)


EIKONAL = "sqrt(p1^2 + p2^2)"


def _polygon(random, radius):
    """The corners of a convex polygon round the origin, its outward normals and offsets, and a formula < 0 inside."""
    count = random.integers(3, 7)
    angles = random.uniform(0, 6.3) + (np.arange(count) + random.uniform(-0.2, 0.2, count)) * 2 * np.pi / count
    corners = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.roll(corners, -1, axis=0) - corners
    normals = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1, keepdims=True)
    offsets = np.sum(normals * corners, axis=1)
    sides = (f"({a:.17g})*x1 + ({b:.17g})*x2 - ({c:.17g})" for (a, b), c in zip(normals, offsets))
    return corners, normals, offsets, f"max({', '.join(sides)})"


def polygon_obstacle(random):
    """Slanting walls and corners; the answer is a shortest path in the visibility graph."""
    (corners, normals, offsets, formula), angle = _polygon(random, random.uniform(0.6, 1.2)), random.uniform(0, 6.3)
    source = random.uniform(1.3, 1.9) * np.array([np.cos(angle), np.sin(angle)])
    problem = hj.StationaryProblem(EIKONAL, level=1, source=source, domain=f"-{formula}", bounds=[[-2, 2]] * 2)

    def exact(y):
        nodes, shares = np.vstack([source, y, corners]), np.linspace(0, 1, 4001)[:, None, None, None]
        on_the_way = nodes[:, None] + shares * (nodes - nodes[:, None])
        blocked = np.any(np.max(on_the_way @ normals.T - offsets, axis=-1) < -1e-9, axis=0)
        return shortest_path(np.where(blocked, 0, np.linalg.norm(nodes - nodes[:, None], axis=-1)))[0, 1]

    return Draw(problem, exact, (None, None, None, "monotone"), (40, 400), (5e-2, 5e-3))


def polygon_distance(random):
    """The distance from a polygon: inside it, where there are ridges, or outside, where its corners send out fans."""
    outside = random.random() < 0.5
    corners, _, _, formula = _polygon(random, np.exp(random.uniform(np.log(0.02 if outside else 0.6), 0)))
    problem = hj.StationaryProblem(EIKONAL, level=1, domain="-" * outside + formula, data=0, bounds=[[-1.2, 1.2]] * 2)

    def exact(y):
        edges = np.roll(corners, -1, axis=0) - corners
        shares = np.clip(np.sum((y - corners) * edges, axis=1) / np.sum(edges**2, axis=1), 0, 1)
        return np.linalg.norm(corners + shares[:, None] * edges - y, axis=1).min()

    return Draw(problem, exact, (None, None, None, "monotone"), (40, 300), (3e-2, 2e-3))


def two_media(random):
    """Refraction and head waves at a slanting interface."""
    angle, offset, speed = random.uniform([0, -0.2, 0.4], [6.3, 0.2, 2.5])
    normal, tangent = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    depth, place = random.uniform([0.1, -0.4], [0.5, 0.4])
    problem = hj.StationaryProblem(
        f"where(n1*x1 + n2*x2 < offset, 1, speed)*{EIKONAL}",
        level=1,
        source=(offset - depth) * normal + place * tangent,
        bounds=[[-1.2, 1.2]] * 2,
        parameters={"n1": normal[0], "n2": normal[1], "offset": offset, "speed": speed},
    )

    def exact(y):
        height, across = y @ normal - offset, abs(y @ tangent - place)
        if height > 0:
            return least(lambda s: np.hypot(depth, s) + np.hypot(height, across - s) / speed, 0, across)
        direct, slant = np.hypot(height + depth, across), np.sqrt(max(1 - speed**-2, 0))
        has_head_wave = across * slant * speed > depth - height
        return min(direct, across / speed + (depth - height) * slant) if has_head_wave else direct

    return Draw(problem, exact, (None, None, None, "monotone"), (40, 300), (3e-2, 3e-3), within=1.0)


def steady_wind(random):
    """Zermelo's problem in a constant current."""
    wind, source = random.uniform(-0.5, 0.5, 2), random.uniform(-0.6, 0.6, 2)
    names = {"a": wind[0], "b": wind[1]}
    problem = hj.StationaryProblem(
        f"{EIKONAL} + a*p1 + b*p2", level=1, source=source, bounds=[[-1, 1]] * 2, parameters=names
    )

    def exact(y):
        along, room = (y - source) @ wind, 1 - wind @ wind
        return (np.sqrt(along**2 + room * np.sum((y - source) ** 2)) - along) / room

    return Draw(problem, exact, (None, None, "monotone"), (25, 49), (5e-2, 3e-3))


def speed_in_space(random):
    slope, source = random.uniform(-0.5, 0.5), random.uniform(-0.5, 0.5, 3)
    H = "(2 + a*x3)*sqrt(p1^2 + p2^2 + p3^2)"
    problem = hj.StationaryProblem(H, level=1, source=source, bounds=[[-1.2, 1.2]] * 3, parameters={"a": slope})

    def exact(y):
        stretch = slope**2 * np.sum((y - source) ** 2) / (4 * (2 + slope * y[2]) * (2 + slope * source[2]))
        return 2 * np.arcsinh(np.sqrt(stretch)) / abs(slope)

    return Draw(problem, exact, (None, None, "monotone"), (17, 65), (1e-2, 1e-3), within=1.0)
