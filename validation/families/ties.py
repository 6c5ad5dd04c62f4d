"""Problems whose digits come from optimal paths, with points on and beside the places where several paths tie."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import hjsolve as hj
from families import stationary
from families.base import Draw, least

DIGITS = (1e-6, 1e-10)


def beside(tie, random):
    """On it, or up to a cell away."""
    return tie + random.choice([0, 1, 1, 1]) * 10 ** random.uniform(-11, -1.5) * random.normal(size=len(tie))


def _sharp(problem, exact, random, tie=None, within=np.inf):
    """With no scheme to name, the study lets paths sharpen the value at the focus."""
    box = problem.box
    away = beside(np.zeros(box.dimension), random)
    anywhere = random.uniform(box.lower, box.upper) * min(within, 1)
    return Draw(problem, exact, (), (), DIGITS, focus=anywhere if tie is None or random.random() < 0.25 else tie + away)


def _kinetic(d):
    return "(" + " + ".join(f"p{k + 1}^2" for k in range(d)) + ")/2"


def crossing_kinks(random):
    """Two paths tie on each axis, and the first time at which they do is among the times."""
    d = random.choice([1, 1, 2, 2, 3])
    shifts, time = random.uniform(-2, 2, d), random.choice([1.0, random.uniform(1, 3), random.uniform(1, 3)])
    data = " + ".join(f"cos(x{k + 1} - {shift:.17g})" for k, shift in enumerate(shifts))
    problem = hj.InitialValueProblem(_kinetic(d), data=data, time=time, bounds=[["-pi", "pi"]] * d, periodic=True)

    def exact(y):
        return sum(least(lambda x, a=a: np.cos(x) + (a - x) ** 2 / (2 * time), a - 4, a + 4) for a in y - shifts)

    return _sharp(problem, exact, random, shifts)


def three_wells(random):
    """Three paths all but tie. One of them may be the best only in a sliver far thinner than a cell."""
    d, time = random.choice([1, 2]), random.uniform(0.3, 1)
    centres, tie = random.uniform(-1, 1, (3, d)), random.uniform(-0.3, 0.3, d)
    widths = time * 10 ** random.uniform(-6, 0, 3)
    costs = lambda y: np.sum((y - centres) ** 2, axis=1) / (2 * (time + widths))  # noqa: E731
    depths = 10 ** random.uniform(-10, -3, 3) - costs(tie)
    squares = [" + ".join(f"(x{k + 1} - {c:.17g})^2" for k, c in enumerate(centre)) for centre in centres]
    wells = ", ".join(f"({square})/{2 * w:.17g} + {depth:.17g}" for square, w, depth in zip(squares, widths, depths))
    problem = hj.InitialValueProblem(_kinetic(d), data=f"min({wells}, 0.5)", time=time, bounds=[[-1, 1]] * d)
    return _sharp(problem, lambda y: min(np.min(costs(y) + depths), 0.5), random, tie)


def ring(random):
    """A circle of paths ties at the centre."""
    centre, time, depth = random.uniform(-0.3, 0.3, 2), random.uniform(0.6, 1.2), random.uniform(1, 2)
    data = f"{depth:.17g}*exp(-(x1 - {centre[0]:.17g})^2 - (x2 - {centre[1]:.17g})^2)"
    problem = hj.InitialValueProblem(_kinetic(2), data=data, time=time, bounds=[[-1.5, 1.5]] * 2)

    def exact(y):
        return least(lambda r: depth * np.exp(-(r**2)) + (r - np.linalg.norm(y - centre)) ** 2 / (2 * time), 0, 6)

    return _sharp(problem, exact, random, centre)


def oscillator_waves(random):
    """A force bends the paths, from data with corners."""
    time, k, a = random.uniform([0.4, 1, 0], [1.4, 4, 1])
    data = f"cos({k:.17g}*x) + {a:.17g}*abs(x - 0.3) + x^2"
    problem = hj.InitialValueProblem("p^2/2 + x^2/2", data=data, time=time, bounds=[-1.5, 1.5])

    def exact(y):
        action = lambda x: ((x**2 + y[0] ** 2) * np.cos(time) - 2 * x * y[0]) / (2 * np.sin(time))  # noqa: E731
        return least(lambda x: np.cos(k * x) + a * abs(x - 0.3) + x**2 + action(x), -6, 6)

    return _sharp(problem, exact, random, np.zeros(1))


def creased_data(random):
    """Paths start on an oblique crease of the data."""
    angle, time = random.uniform([0, 0.3], [6.3, 1])
    n = np.array([np.cos(angle), np.sin(angle)])
    data = f"abs({n[0]:.17g}*x1 + {n[1]:.17g}*x2) + cos(2*({n[0]:.17g}*x2 - {n[1]:.17g}*x1))"
    problem = hj.InitialValueProblem(_kinetic(2), data=data, time=time, bounds=[[-1, 1]] * 2)

    def exact(y):
        across, along = abs(y @ n), n[0] * y[1] - n[1] * y[0]
        fan = across**2 / (2 * time) if across < time else across - time / 2
        return fan + least(lambda s: np.cos(2 * s) + (s - along) ** 2 / (2 * time), -5, 5)

    return _sharp(problem, exact, random, 0.2 * n)


def sheared_action(random):
    """Free motion, seen through a change of coordinates that makes it nonlinear."""
    a, time = random.uniform([0.1, 0.4], [0.6, 1.2])
    source, straight = random.uniform(-0.4, 0.4, 2), lambda x: np.array([x[0], x[1] + a * np.sin(2 * x[0])])
    H = f"((p1 - {2 * a:.17g}*cos(2*x1)*p2)^2 + p2^2)/2"
    problem = hj.ActionProblem(H, source=source, time=time, bounds=[[-1, 1]] * 2)
    return _sharp(problem, lambda y: np.sum((straight(y) - straight(source)) ** 2) / (2 * time), random)


def two_wells(random):
    """A drift down a potential and round its level sets. Beyond the saddle, paths climb to it first."""
    stiffness, turn = np.exp(random.uniform(-0.7, 1.5)), random.choice([0, 1]) * random.uniform(-1, 1)
    slopes = "(x1^3 - x1)", f"{stiffness:.17g}*x2"
    drift = f"(-{slopes[0]} + {turn:.17g}*{slopes[1]})*p1 + (-{slopes[1]} - {turn:.17g}*{slopes[0]})*p2"
    problem = hj.StationaryProblem(f"{drift} + {_kinetic(2)}", level=0, source=[-1, 0], bounds=[[-2, 2]] * 2)
    place = random.choice([0.0, 1.0, -0.5, -1.2])
    focus = np.array([place, 0.0]) + (place < 0) * random.uniform(-0.15, 0.15, 2)

    def exact(y):
        return 0.5 if y[0] >= 0 else (y[0] ** 2 - 1) ** 2 / 2 + stiffness * y[1] ** 2

    return Draw(problem, exact, (), (), (1e-5, 1e-8), focus=focus)


def nearest_wall(random):
    """Two, three or all of the ways out of a triangle or a disc tie."""
    if random.random() < 0.3:
        domain, exact = "x1^2 + x2^2 - 1", lambda y: 1 - np.linalg.norm(y)
    else:
        angles = random.uniform(0, 6.3) + np.array([0, 2.1, 4.2])
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        domain = "max(" + ", ".join(f"{a:.17g}*x1 + {b:.17g}*x2" for a, b in normals) + ") - 0.5"
        exact = lambda y: 0.5 - np.max(normals @ y)  # noqa: E731
    geometry = {"domain": domain, "data": 0, "bounds": [[-1.1, 1.1]] * 2}
    if random.random() < 0.5:
        problem = hj.StationaryProblem("hypot(p1, p2)", level=1, **geometry)
        return _sharp(problem, exact, random, np.zeros(2), within=0.3)
    return _sharp(hj.ExitProblem(_kinetic(2), time=0.5, **geometry), lambda y: exact(y) ** 2, random, np.zeros(2), 0.3)


def behind_a_disc(random):
    """The ways round either side tie."""
    draw = stationary.round_obstacle(random)
    source = draw.problem.equation.sources[0]
    behind = -source / np.linalg.norm(source) * random.uniform(1.25, 1.9)
    return Draw(draw.problem, draw.exact, (), (), (1e-4, 1e-9), focus=beside(behind, random))


def behind_a_polygon(random):
    """On the ridge in its shadow, which is where the distance is greatest on a circle round it."""
    draw = stationary.polygon_obstacle(random)
    radius, angles = random.uniform(1.25, 1.9), np.arctan2(*draw.problem.equation.sources[0][::-1]) + np.array([2, 4.3])
    place = lambda angle: radius * np.array([np.cos(angle), np.sin(angle)])  # noqa: E731
    ridge = minimize_scalar(lambda angle: -draw.exact(place(angle)), bounds=angles, options={"xatol": 1e-9}).x
    return Draw(draw.problem, draw.exact, (), (), (1e-5, 1e-7), focus=beside(place(ridge), random))


def action_behind_a_disc(random):
    """The same two ways, in a given time."""
    draw, time = behind_a_disc(random), random.uniform(1, 4)
    geometry = {"domain": "r^2 - x1^2 - x2^2", "parameters": draw.problem.parameters, "bounds": [[-2, 2]] * 2}
    problem = hj.ActionProblem(_kinetic(2), source=draw.problem.equation.sources[0], time=time, **geometry)
    return Draw(problem, lambda y: draw.exact(y) ** 2 / (2 * time), (), (), (1e-4, 1e-7), focus=draw.focus)


def head_wave(random):
    """Where the wave along an interface overtakes the direct one; or anywhere, also across the interface."""
    depth, height, speed = random.uniform([0.05, 0.05, 1.6], [0.2, 0.2, 3])
    angle, slant = random.uniform(0, 6.3), np.sqrt(1 - speed**-2)
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    H = f"where({frame[1, 0]:.17g}*x1 + {frame[1, 1]:.17g}*x2 < 0, 1, {speed:.17g})*hypot(p1, p2)"
    problem = hj.StationaryProblem(H, level=1, source=[-0.5, -depth] @ frame, bounds=[[-1.2, 1.2]] * 2)

    def exact(y):
        along, above = abs(frame[0] @ y + 0.5), frame[1] @ y
        if above > 0:
            return least(lambda s: np.hypot(depth, s) + np.hypot(above, along - s) / speed, 0, along)
        head = along / speed + (depth - above) * slant if along * slant * speed > depth - above else np.inf
        return min(np.hypot(along, above + depth), head)

    lead = lambda s: np.hypot(s, depth - height) - s / speed - (depth + height) * slant  # noqa: E731
    crossover = brentq(lead, (depth + height) / (slant * speed), 2)
    return _sharp(problem, exact, random, [crossover - 0.5, -height] @ frame, within=0.6)
