"""Control problems and games, stated by their dynamics."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import lsq_linear, minimize_scalar

import hjsolve as hj
from families.base import Draw, least, wave

SCHEMES, UNIT = (None, None, "monotone"), (-1, 1)


def _steering(random):
    """Two controls that push along oblique directions, in a current: the text, its parameters, and the numbers."""
    angles = random.uniform(0, np.pi) + np.array([0, random.uniform(0.9, 2.2)])
    pushes = random.uniform(0.5, 1, 2) * np.array([np.cos(angles), np.sin(angles)])
    current = random.uniform(-0.2, 0.2, 2)
    parameters = dict(zip(["m11", "m12", "m21", "m22", "w1", "w2"], [*pushes.ravel(), *current]))
    return [f"w{k} + m{k}1*a + m{k}2*b" for k in (1, 2)], parameters, pushes, current


def steered_tube(random):
    """The nearest approach to a disc. At each time the states within reach form a parallelogram."""
    (dynamics, parameters, pushes, current), time = _steering(random), random.uniform(0.3, 1)
    target = "x1^2 + x2^2 - 0.25"
    keywords = {"data": target, "upper": target, "time": time, "bounds": [[-2, 2]] * 2, "parameters": parameters}
    problem = hj.ControlProblem(dynamics, controls={"a": UNIT, "b": UNIT}, **keywords)

    def exact(y):
        def nearest(t):
            return 2 * lsq_linear(t * pushes, -y - t * current, UNIT, "bvls", tol=1e-14).cost

        inner = minimize_scalar(nearest, bounds=(0, time), options={"xatol": 1e-10}).fun  # the distance is convex in t
        return min(inner, y @ y, nearest(time)) - 0.25

    return Draw(problem, exact, SCHEMES, (30, 80), (1e-1, 1e-2))


def steered_exit(random):
    """The least time to leave a disc is that of a straight run under one corner of the controls."""
    dynamics, parameters, pushes, current = _steering(random)
    keywords = {"cost": 1, "domain": "x1^2 + x2^2 - 1", "bounds": [[-1.1, 1.1]] * 2, "parameters": parameters}
    problem = hj.ControlProblem(dynamics, controls={"a": UNIT, "b": UNIT}, **keywords)

    def exact(y):
        velocities = [current + pushes @ corner for corner in itertools.product(UNIT, UNIT)]
        return min((np.sqrt((y @ v) ** 2 + (v @ v) * (1 - y @ y)) - y @ v) / (v @ v) for v in velocities)

    return Draw(problem, exact, SCHEMES, (30, 70), (5e-2, 1e-2))


def opposed_pushes(random):
    """A game with convex data, by Hopf's formula: a search over the direction of the momentum."""
    (dynamics, parameters, pushes, current), time = _steering(random), random.uniform(0.3, 1)
    keywords = {"data": "(x1^2 + x2^2)/2", "time": time, "bounds": [[-1.5, 1.5]] * 2, "parameters": parameters}
    problem = hj.ControlProblem(dynamics, controls={"a": UNIT}, disturbances={"b": UNIT}, **keywords)

    def exact(y):
        def loss(angle):
            e = np.column_stack([np.cos(angle), np.sin(angle)])
            return -e @ (y + time * current) + time * abs(e @ pushes) @ [1, -1]

        return max(-least(loss, -0.1, 2 * np.pi + 0.1), 0) ** 2 / 2

    return Draw(problem, exact, SCHEMES, (30, 80), (1e-1, 1e-2))


def quadratic_game(random):
    """Linear dynamics and a quadratic cost, against a disturbance that pays for its effort: Riccati's equation."""
    growth, price, final, time = random.uniform([-1, 1.5, 0, 0.3], [0.7, 5, 1, 1.2])
    problem = hj.ControlProblem(
        ["k*x + a + b"],
        controls={"a": ("-inf", "inf")},
        disturbances={"b": ("-inf", "inf")},
        cost="x^2 + a^2 - g*b^2",
        data="f*x^2",
        time=time,
        bounds=[[-2, 2]],
        parameters={"k": growth, "g": price, "f": final},
    )
    riccati = solve_ivp(
        lambda _, P: 1 + 2 * growth * P - (1 - 1 / price) * P**2, (0, time), [final], "DOP853", rtol=3e-14, atol=1e-15
    )
    return Draw(problem, lambda y: riccati.y[0, -1] * y[0] ** 2, SCHEMES, (30, 300), (1e-3, 1e-7))


def reward_beyond_the_box(random):
    """With `widen=False`, and a well of any width that lies outside, within reach of part of the box."""
    (text, g, parameters), drift, time = wave(random), random.uniform(-0.7, 0.7), random.uniform(0.4, 1.2)
    side, width, depth = random.choice([-1, 1]), 10 ** random.uniform(-2.5, -0.5), 10 ** random.uniform(-1, 1)
    centre = side * (1 + random.uniform(0.1, 0.8) * time * (1 + side * drift))
    parameters |= {"w": drift, "m": centre, "s": width, "k": depth}
    data = text.format("x") + " - k*exp(-((x - m)/s)^2)"
    problem = hj.ControlProblem(
        ["w + v"], controls={"v": UNIT}, data=data, time=time, bounds=[UNIT], parameters=parameters
    )
    nodes = int(random.integers(40, 400))

    def exact(y):
        reach = y[0] + time * (drift + np.array(UNIT))
        return least(lambda x: g(x) - depth * np.exp(-(((x - centre) / width) ** 2)), *reach, count=20_001)

    def on_the_box(problem, points):
        solution = hj.solve(problem, points=points, nodes=nodes, widen=False)
        return SimpleNamespace(values=solution(), errors=solution.errors)

    return Draw(problem, exact, (), (nodes, nodes), (1, 1), formula=on_the_box)


def accelerated_tube(random):
    """A double integrator's nearest approach to the origin, from the support function of the states within reach."""
    thrust, time = random.uniform(0.5, 1.5), random.uniform(0.5, 2.5)
    target = "sqrt(x1^2 + x2^2) - 0.5"
    keywords = {"data": target, "upper": target, "time": time, "bounds": [[-2, 2]] * 2, "parameters": {"k": thrust}}
    problem = hj.ControlProblem(["x2", "k*a"], controls={"a": UNIT}, **keywords)

    def distance(y, t):
        def overlap(angle):
            along, across = np.cos(angle), np.sin(angle)
            first, last = across, across + t * along  # the ends of a line, whose modulus is integrated
            mean = np.where(first * last >= 0, abs(first + last), (first**2 + last**2) / (abs(last - first) + 1e-300))
            return thrust * t * mean / 2 - along * (y[0] + t * y[1]) - across * y[1]

        return max(-least(overlap, -0.1, 2 * np.pi + 0.1), 0)

    def exact(y):
        return least(np.vectorize(lambda t: distance(y, t), otypes=[float]), 0, time, count=101) - 0.5

    return Draw(problem, exact, SCHEMES, (30, 80), (2e-1, 2e-2))


def sampled_throttle(random):
    """A control with no closed form. The speeds that it gives fill an interval, over which the data is least."""
    (text, g, parameters), top, time = wave(random), random.uniform(1.2, 2.5), random.uniform(0.3, 1.2)
    parameters |= {"w": (drift := random.uniform(-0.5, 0.2)), "m": top}
    keywords = {"data": text.format("x"), "time": time, "bounds": [UNIT], "parameters": parameters}
    problem = hj.ControlProblem(["w + v/m*exp(1 - v/m)"], controls={"v": (0, 3)}, **keywords)

    def exact(y):
        return least(g, *(y[0] + time * (drift + np.array([0, 1]))))

    return Draw(problem, exact, SCHEMES, (30, 200), (1e-1, 1e-2))


def walk_or_stop(random):
    """With no horizon: walk at a cost per unit length, or stop and pay."""
    (text, g, parameters), price = wave(random), random.uniform(0.2, 1.5)
    keywords = {"cost": "k", "upper": text.format("x"), "bounds": [[-2, 2]], "parameters": parameters | {"k": price}}
    problem = hj.ControlProblem(["v"], controls={"v": UNIT}, **keywords)

    def exact(y):
        return min(least(lambda x: g(x) + price * abs(x - y[0]), *ends) for ends in ((-2, y[0]), (y[0], 2)))

    return Draw(problem, exact, (None,), (30, 300), (1e-2, 1e-4))


FAMILIES = {
    accelerated_tube: 1,
    sampled_throttle: 0.5,
    walk_or_stop: 0.5,
    steered_tube: 1,
    steered_exit: 0.5,
    opposed_pushes: 1,
    quadratic_game: 0.5,
    reward_beyond_the_box: 1.5,
}
