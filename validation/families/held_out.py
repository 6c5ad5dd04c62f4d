"""Families that had no part in the design of the error bars."""

import numpy as np
from scipy.integrate import quad_vec
from scipy.spatial import ConvexHull

import hjsolve as hj
from families.base import Draw

FLOOR_POINTS = 20_001  # a polygon with so many corners is shorter than the curve by less than 1e-8


def oscillating_shear(random):
    """Two bowls in a shear that swings to and fro. Each stays quadratic, and they meet in a curved kink."""
    a, w, time, lift = random.uniform([-1.5, 1, 0.2, -0.1], [1.5, 6, 0.6, 0.1])
    centres, widths = random.uniform(-0.7, 0.7, (2, 2)), random.uniform(0.6, 2, 2)
    bowls = [f"((x1 - ({u:.17g}))^2 + (x2 - ({v:.17g}))^2)/(2*{s:.17g})" for (u, v), s in zip(centres, widths)]
    problem = hj.InitialValueProblem(
        "a*cos(w*t)*x2*p1 + (p1^2 + p2^2)/2",
        data=f"min({bowls[0]}, {bowls[1]} + lift)",
        time=time,
        bounds=[[-1, 1]] * 2,
        parameters={"a": a, "w": w, "lift": lift},
    )

    def flow(start):
        return np.array([[1, a * (np.sin(w * time) - np.sin(w * start)) / w], [0, 1]])

    gramian = quad_vec(lambda s: flow(s) @ flow(s).T, 0, time, epsrel=1e-13)[0]

    def bowl(y, centre, width):
        gap = y - flow(0) @ centre
        return gap @ np.linalg.solve(width * flow(0) @ flow(0).T + gramian, gap) / 2

    def exact(y):
        return min(bowl(y, centres[0], widths[0]), bowl(y, centres[1], widths[1]) + lift)

    return Draw(problem, exact, (None, None, "monotone"), (21, 57), (5e-2, 5e-3))


def wavy_floor(random):
    """Shortest paths above a sine wave. A path is the upper hull of its ends and the floor between them."""
    a, k, phase, start, clearance = random.uniform([0.15, 2, 0, -0.9, 0.05], [0.4, 6, 6.3, 0.9, 0.3])

    def floor(x):
        return a * np.sin(k * x + phase)

    source = np.array([start, floor(start) + clearance])
    problem = hj.StationaryProblem(
        "sqrt(p1^2 + p2^2)",
        level=1,
        source=source,
        domain="a*sin(k*x1 + phase) - x2",
        bounds=[[-1, 1], [-0.5, 0.8]],
        parameters={"a": a, "k": k, "phase": phase},
    )

    def exact(y):
        x = np.linspace(start, y[0], FLOOR_POINTS)
        if np.all(floor(x) <= np.linspace(source[1], y[1], FLOOR_POINTS)):
            return np.linalg.norm(y - source)
        # Two corners far below close the hull, with three straight sides.
        hull = ConvexHull(np.vstack([source, y, [start, -1], [y[0], -1], np.column_stack([x, floor(x)])]))
        return hull.area - (source[1] + 1) - (y[1] + 1) - abs(y[0] - start)

    return Draw(problem, exact, (None, None, None, "monotone"), (40, 300), (3e-2, 3e-3))


def ring_in_space(random):
    """The distance from a tilted torus, which has a ridge along the axis."""
    radius, thickness = random.uniform([0.45, 0.12], [0.65, 0.25])
    centre, axis = random.uniform(-0.1, 0.1, 3), random.normal(size=3)
    axis /= np.linalg.norm(axis)
    offsets = [f"(x{k} - c{k})" for k in (1, 2, 3)]
    squared = " + ".join(f"{offset}^2" for offset in offsets)
    height = " + ".join(f"n{k}*{offset}" for k, offset in enumerate(offsets, 1))
    names = {f"{letter}{k + 1}": vector[k] for letter, vector in (("c", centre), ("n", axis)) for k in range(3)}
    problem = hj.StationaryProblem(
        "sqrt(p1^2 + p2^2 + p3^2)",
        level=1,
        domain=f"4*a^2*(b^2 - ({height})^2) - ({squared} - a^2 - b^2)^2",
        data=0,
        bounds=[[-1.05, 1.05]] * 3,
        parameters={"a": radius, "b": thickness, **names},
    )

    def exact(y):
        from_axis = np.linalg.norm(np.cross(y - centre, axis))
        return np.hypot(from_axis - radius, (y - centre) @ axis) - thickness

    return Draw(problem, exact, (None, None, "monotone"), (21, 49), (1e-1, 2e-2))


def pursuit_game(random):
    """One player steers x1 to lower a tilted bowl, and the other steers x2 to raise it. H is neither convex nor
    concave, and Hopf's formula for convex data gives the value as a max-min.
    """
    a, b, tilt, time, u, v = random.uniform([0.3, 0.3, -0.7, 0.2, -0.4, -0.4], [1.2, 1.2, 0.7, 0.6, 0.4, 0.4])
    problem = hj.InitialValueProblem(
        "a*abs(p1) - b*abs(p2)",
        data="((x1 - u)^2 + (x2 - v)^2)/2 + tilt*(x1 - u)*(x2 - v)",
        time=time,
        bounds=[[-1, 1]] * 2,
        parameters={"a": a, "b": b, "tilt": tilt, "u": u, "v": v},
    )

    def exact(y):
        second = y[1] - v + b * time * np.array([-1, 1])
        first = np.clip(-tilt * second, y[0] - u - a * time, y[0] - u + a * time)
        return np.max((first**2 + second**2) / 2 + tilt * first * second)

    return Draw(problem, exact, (None, None, "monotone"), (25, 65), (5e-2, 1e-2))
