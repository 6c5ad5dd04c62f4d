"""Problems in which only the velocity is steered, by noise or by a bounded control. Paths give their values."""

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy.optimize import least_squares

import hjsolve as hj
from families.base import Draw, least
from families.ties import DIGITS, beside

MODES, GUESSES = 36, 8  # of the direct minimisation


def sheared_kolmogorov(random):
    """Kolmogorov's action, seen through a change of coordinates that makes it nonlinear."""
    a, time = random.uniform([0.1, 0.8], [0.5, 2])
    source, v = random.uniform(-0.3, 0.3, 2), f"(x2 + {a:.17g}*sin(2*x1))"
    H = f"{v}*(p1 - {2 * a:.17g}*cos(2*x1)*p2) + p2^2/2"

    def exact(y):
        u, w = (x[1] + a * np.sin(2 * x[0]) for x in (source, y))
        return (w - u) ** 2 / (2 * time) + 6 * (y[0] - source[0] - time * (u + w) / 2) ** 2 / time**3

    problem = hj.ActionProblem(H, source=source, time=time, bounds=[[-1, 1]] * 2)
    return Draw(problem, exact, (), (), DIGITS, focus=random.uniform(-1, 1, 2))


def _least_action(force, friction, source, y, time):
    """The least of the integral of (x'' + friction x' - force(x))^2 / 2 over polynomials, from several guesses."""
    s, weights = np.polynomial.legendre.leggauss(3 * MODES)
    rates = (2 / time) ** np.arange(3)[:, None, None]
    cubics = [Polynomial.basis(k) for k in range(4)]
    bubbles = [Legendre.basis(k + 2).integ(2, lbnd=-1) for k in range(MODES)]  # flat and zero at both ends
    table = lambda basis, s: rates * [np.transpose([f.deriv(k)(s) for f in basis]) for k in range(3)]  # noqa: E731
    ends = table(cubics, np.array([-1.0, 1.0]))[:2].reshape(4, 4)
    fixed, free = table(cubics, s) @ np.linalg.solve(ends, np.transpose([source, y]).ravel()), table(bubbles, s)

    def noise(c):
        x, v, acceleration = fixed + free @ c
        return np.sqrt(weights * time / 2) * (acceleration + friction * v - force(x))

    guesses = np.random.default_rng(0).normal(0, 8, (GUESSES, MODES)) * (np.arange(MODES) < 3)
    return min(least_squares(noise, c, "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15).cost for c in guesses)


def langevin_action(random):
    """A damped particle in one well or two. Over longer times, several paths are locally best."""
    stiffness, friction, time = random.uniform([-1, 0.3, 1], [1, 1.5, 4])
    source, force = random.uniform(-1, 1, 2) * [1, 0.3], lambda x: -stiffness * x - x**3
    H = f"x2*p1 - ({stiffness:.17g}*x1 + x1^3 + {friction:.17g}*x2)*p2 + p2^2/2"
    problem = hj.ActionProblem(H, source=source, time=time, bounds=[[-2, 2]] * 2)
    focus = random.uniform(-1, 1, 2)
    return Draw(problem, lambda y: _least_action(force, friction, source, y, time), (), (), (1e-5, 1e-9), focus=focus)


def pendulum_to_the_top(random):
    """A noisy pendulum gets there either way round, and may swing back first."""
    friction, time = random.uniform([0.2, 2], [1, 6])
    H = f"x2*p1 - (sin(x1) + {friction:.17g}*x2)*p2 + p2^2/2"
    geometry = {"bounds": [[0, "2*pi"], [-3, 3]], "periodic": [True, False]}
    problem = hj.ActionProblem(H, source=[0, 0], time=time, **geometry)

    def exact(y):
        ends = (y - [turns * 2 * np.pi, 0] for turns in (0, 1))
        return min(_least_action(lambda x: -np.sin(x), friction, np.zeros(2), end, time) for end in ends)

    return Draw(problem, exact, (), (), (1e-5, 1e-9), focus=beside(np.array([np.pi, 0]), random))


def langevin_potential(random):
    """Its quasi-potential is a multiple of its energy."""
    stiffness, cubic, friction = random.uniform([0.7, 0, 0.6], [2, 1, 1.5])
    H = f"x2*p1 - ({stiffness:.17g}*x1 + {cubic:.17g}*x1^3 + {friction:.17g}*x2)*p2 + p2^2/2"
    problem = hj.StationaryProblem(H, level=0, source=[0, 0], bounds=[[-2, 2]] * 2)

    def exact(y):
        return friction * (stiffness * y[0] ** 2 + cubic * y[0] ** 4 / 2 + y[1] ** 2)

    return Draw(problem, exact, (), (), (1e-4, 1e-7), focus=random.uniform(-0.6, 0.6, 2))


def braking(random):
    """The least time of a double integrator to rest, which on the switching curve is not even Lipschitz."""
    a, speed = random.uniform([0.5, -0.8], [2, 0.8])
    problem = hj.StationaryProblem(f"-x2*p1 + {a:.17g}*abs(p2)", level=1, source=[0, 0], bounds=[[-3, 3]] * 2)

    def exact(y):
        x, v = y.astype(np.longdouble) / a
        side = 1 if x > -v * abs(v) / 2 else -1
        return float(side * v + 2 * np.sqrt(side * x + v**2 / 2))

    on_the_curve = np.array([-speed * abs(speed) / (2 * a), speed])
    focus = on_the_curve + 10 ** random.uniform(-9, -0.5) * random.normal(size=2)
    return Draw(problem, exact, (), (), DIGITS, focus=focus)


def triple_integrator(random):
    """Any control that switches twice on its way to rest is the fastest."""
    problem = hj.StationaryProblem("-x2*p1 - x3*p2 + abs(p3)", level=1, source=[0, 0, 0], bounds=[[-3, 3]] * 3)
    durations, sign, x = random.uniform(0.05, 0.8, 3), random.choice([-1, 1]), np.zeros(3)
    for k, s in enumerate(-durations):
        u = sign * (-1) ** k
        x = np.array([[1, s, s**2 / 2], [0, 1, s], [0, 0, 1]]) @ x + u * np.array([s**3 / 6, s**2 / 2, s])
    return Draw(problem, lambda y: durations.sum(), (), (), (1e-4, 1e-7), focus=x)


def leaving_a_strip(random):
    """A double integrator may leave on either side, and the two tie on a curve through the origin."""
    a = random.uniform(0.5, 2)
    problem = hj.ControlProblem(
        ["x2", "u"], controls={"u": [-a, a]}, cost=1, domain="x1^2 - 1", bounds=[[-1.2, 1.2], [-4, 4]]
    )

    def exact(y):
        return min(np.sqrt(y[1] ** 2 + 2 * a * (1 - side * y[0])) - side * y[1] for side in (-1, 1)) / a

    speed = random.uniform(-0.4, 0.4)
    return Draw(problem, exact, (), (), DIGITS, focus=beside(np.array([-speed * np.sqrt(2 / a), speed]), random))


def stopping_a_swing(random):
    """An oscillator is brought into a disc, with up to three switches. The answer is from support functions."""
    a, radius = random.uniform([0.3, 0.05], [1, 0.3])
    geometry = {"domain": f"{radius**2:.17g} - x1^2 - x2^2", "bounds": [[-3, 3]] * 2}
    problem = hj.ControlProblem(["x2", "u - x1"], controls={"u": [-a, a]}, cost=1, **geometry)

    def exact(y):
        def time_along(angle):
            """When the integral of a |sin| from the angle has made up the distance in that direction."""
            turns, rest = np.divmod(angle, np.pi)
            distance = y[0] * np.cos(angle) - y[1] * np.sin(angle) - radius
            turns, rest = np.divmod(2 * turns + 1 - np.cos(rest) + distance.clip(0) / a, 2)
            return turns * np.pi + np.arccos(1 - rest) - angle

        return -least(lambda angle: -time_along(angle), -0.1, 6.4)

    size, angle = random.uniform([0.4, 0], [1.8, 6.3])
    return Draw(problem, exact, (), (), DIGITS, focus=size * np.array([np.cos(angle), np.sin(angle)]))


FAMILIES = {
    sheared_kolmogorov: 0.3,
    langevin_action: 0.3,
    pendulum_to_the_top: 0.3,
    langevin_potential: 0.3,
    braking: 0.3,
    triple_integrator: 0.1,
    leaving_a_strip: 0.3,
    stopping_a_swing: 0.3,
}
