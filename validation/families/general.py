"""Equations with u, boundary conditions, obstacles and viscosity."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import logsumexp

import hjsolve as hj
from families.base import Draw, least, wave

IN_TIME, STATIONARY = (None, None, "monotone"), (None, None, "monotone")
CIRCLE = {"bounds": [[-np.pi, np.pi]], "periodic": True}


def damped_waves(random):
    """Hopf-Lax on another clock."""
    (text, g, parameters), rate, time = wave(random), random.uniform(-0.5, 2), random.uniform(0.3, 2.5)
    problem = hj.InitialValueProblem(
        "k*u + p^2/2", data=text.format("x"), time=time, parameters=parameters | {"k": rate}, **CIRCLE
    )
    clock = -np.expm1(-rate * time) / rate

    def exact(y):
        return np.exp(-rate * time) * least(lambda x: g(x) + (x - y[0]) ** 2 / (2 * clock), y[0] - 7, y[0] + 7)

    return Draw(problem, exact, IN_TIME, (40, 800), (1e-3, 1e-6))


def discounted_rest(random):
    """At unit speed to the cheapest place, which lies between the nodes, with a discount that may be small."""
    rate, centre = 10 ** random.uniform(-3, 0.5), random.uniform(-0.6, 0.6)
    problem = hj.StationaryProblem(
        "k*u + abs(p) - (x - c)^2", level=0, bounds=[[-1, 1]], parameters={"k": rate, "c": centre}
    )

    def exact(y):
        gap = abs(y[0] - centre)
        return quad(lambda s: np.exp(-rate * s) * (gap - s) ** 2, 0, gap)[0]

    return Draw(problem, exact, STATIONARY, (40, 2000), (1e-2, 1e-5))


def discounted_exit(random):
    """From a disc, in a current."""
    rate, current, centre = random.uniform(0.1, 2), random.uniform(-0.6, 0.6), random.uniform(-0.08, 0.08)
    problem = hj.StationaryProblem(
        "k*u + sqrt(p1^2 + p2^2) - w*p1",
        level=1,
        bounds=[[-1.1, 1.1]] * 2,
        domain="(x1 - c)^2 + x2^2 - 1",
        dirichlet=0,
        parameters={"k": rate, "w": current, "c": centre},
    )

    def exact(y):
        time = brentq(lambda t: np.hypot(y[0] - centre + current * t, y[1]) + t - 1, -1e-9, 10, xtol=1e-14)
        return -np.expm1(-rate * time) / rate

    return Draw(problem, exact, STATIONARY, (30, 100), (3e-2, 2e-3))


def boundary_values(random):
    """Data at both ends, which comes in as a front or is let go."""
    left, right, time = random.uniform(-1.5, 0.5), random.uniform(-1.5, 0.5), random.uniform(0.3, 1.5)
    problem = hj.InitialValueProblem(
        "p^2/2", data=0, time=time, bounds=[[0, 2]], dirichlet={"left": f"{left}*t", "right": f"{right}*t"}
    )

    def exact(y):
        fronts = [np.sqrt(-2 * rate) * gap + rate * time for rate, gap in ((left, y[0]), (right, 2 - y[0])) if rate < 0]
        return min([0.0, *fronts])

    return Draw(problem, exact, IN_TIME, (40, 800), (1e-2, 1e-4))


def reflected_waves(random):
    """A zero normal derivative gives the mirrored problem."""
    a, b, time = random.uniform(-1, 1), random.uniform(-0.4, 0.4), random.uniform(0.03, 0.4)
    problem = hj.InitialValueProblem(
        "p^2/2", data="a*cos(pi*x) + b*cos(2*pi*x)", time=time, bounds=[[0, 1]], neumann=0, parameters={"a": a, "b": b}
    )

    def exact(y):
        return least(lambda x: a * np.cos(np.pi * x) + b * np.cos(2 * np.pi * x) + (x - y[0]) ** 2 / (2 * time), -1, 2)

    return Draw(problem, exact, IN_TIME, (40, 600), (1e-2, 1e-5))


def confined_waves(random):
    """Paths start in an interval, by a state constraint or by data that is infinite off it."""
    (text, g, parameters), time, end = wave(random), random.uniform(0.3, 1.5), random.uniform(0.4, 1.5)
    data, terms = text.format("x"), {"bounds": [[-end, end]], "dirichlet": "inf"}
    if random.random() < 0.5:
        data, terms = f"where(abs(x) <= {end}, {data}, inf)", {"bounds": [[-2, 2]]}
    problem = hj.InitialValueProblem("p^2/2", data=data, time=time, parameters=parameters, **terms)

    def exact(y):
        return least(lambda x: g(x) + (x - y[0]) ** 2 / (2 * time), -end, end)

    return Draw(problem, exact, IN_TIME, (40, 500), (3e-2, 1e-3))


def over_a_ridge(random):
    """Transport over a lower obstacle that moves."""
    centre, speed, width = random.uniform(-0.3, 0.3), random.uniform(-0.5, 0.5), random.uniform(0.15, 0.6)
    parameters = {"c": centre, "v": speed, "w": width}
    problem = hj.InitialValueProblem(
        "p", data=0, time=1, bounds=[[-1, 2]], lower="0.5 - ((x - c - v*t)/w)^2", parameters=parameters
    )

    def exact(y):
        nearest = np.clip(0, y[0] - 1 - centre, y[0] - centre - speed)
        return max(0.0, 0.5 - (nearest / width) ** 2)

    return Draw(problem, exact, IN_TIME, (40, 800), (1e-2, 1e-4))


def viscous_waves(random):
    """By the Cole-Hopf integral."""
    (text, g, parameters), viscosity, time = wave(random), 10 ** random.uniform(-2, 0), random.uniform(0.3, 2.5)
    problem = hj.InitialValueProblem(
        "p^2/2", data=text.format("x"), time=time, viscosity=viscosity, parameters=parameters, **CIRCLE
    )

    def exact(y):
        offsets = np.linspace(-20, 20, 8001)
        kernel = -(offsets**2) / (4 * viscosity * time)
        return -2 * viscosity * (logsumexp(kernel - g(y[0] + offsets) / (2 * viscosity)) - logsumexp(kernel))

    return Draw(problem, exact, IN_TIME, (40, 500), (1e-2, 1e-6))


def discounted_wells(random):
    """H is a double well in p, and is made so that u is a wave."""
    height, rate = random.uniform(0.3, 1.6), 10 ** random.uniform(-1, 0.5)
    problem = hj.StationaryProblem(
        "k*(u - a*sin(x)) + (p^2 - 1)^2 - ((a*cos(x))^2 - 1)^2", level=0, parameters={"k": rate, "a": height}, **CIRCLE
    )
    return Draw(problem, lambda y: height * np.sin(y[0]), STATIONARY, (60, 800), (1e-1, 1e-3))


FAMILIES = {
    damped_waves: 0.5,
    discounted_rest: 0.5,
    discounted_exit: 0.3,
    boundary_values: 0.5,
    reflected_waves: 0.5,
    confined_waves: 0.5,
    over_a_ridge: 0.5,
    viscous_waves: 0.5,
    discounted_wells: 0.3,
}
