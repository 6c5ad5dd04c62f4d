"""Critical values, and the formula side."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import hjsolve as hj
from families.base import CONVEX, Draw, least


def _pendulum(height, shift):
    """The critical value of (p + shift)^2/2 + height cos(x) on the circle."""

    def mean_momentum(c):
        return quad(lambda x: np.sqrt(2 * (c - height * np.cos(x))), 0, np.pi, epsabs=1e-14, epsrel=1e-13)[0] / np.pi

    if abs(shift) <= mean_momentum(height):
        return height
    return brentq(lambda c: mean_momentum(c) - abs(shift), height, height + shift**2, xtol=1e-15)


def pendulums(random):
    """The critical value on a torus, for a sum of one or two pendulums."""
    d = random.choice([1, 2])
    heights, shifts, phases = random.uniform([0.2, -2, 0], [1, 2, 6], (d, 3)).T
    terms = (f"(p{k} + s{k})^2/2 + h{k}*cos(x{k} + f{k})" for k in range(1, d + 1))
    names = {f"{c}{k + 1}": values[k] for c, values in zip("hsf", (heights, shifts, phases)) for k in range(d)}
    problem = hj.CriticalValueProblem(" + ".join(terms), bounds=[[0, "2*pi"]] * d, periodic=True, parameters=names)
    value = sum(map(_pendulum, heights, shifts))
    return Draw(problem, lambda y: value, (None,), (24, 48), (3e-2, 3e-3))


def hidden_peak(random):
    """The critical value on a box is the highest of a broad hill and a narrow peak."""
    d, width = random.choice([1, 2, 3]), 10 ** random.uniform(-4, -1)
    centre, height = random.uniform(0.3, 0.9, d), random.uniform(0.5, 2)
    bump = " - ".join(f"((x{k + 1} - {c:.17g})/width)^2" for k, c in enumerate(centre))
    kinetic = " + ".join(f"p{k + 1}^2" for k in range(d))
    H, names = f"{kinetic} + max(1 - (x1 + 0.5)^2, height*exp(-{bump}))", {"width": width, "height": height}
    problem = hj.CriticalValueProblem(H, bounds=[[-1, 1]] * d, parameters=names)
    return Draw(problem, lambda y: max(1, height), (None,), (), (1e-3, 1e-8))


def hopf_lax_wells(random):
    """Hopf-Lax, for a kink and a well that may be narrow and far away, on a line or along a ray in the plane."""
    d, width = random.choice([1, 2]), 10 ** random.uniform(-2.5, 0)
    (H, cost, reach), centre = CONVEX[random.choice([0, 2, 3])], random.uniform(-4, 4, d)
    depth, a, time = random.uniform([1, 0, 0.3], [10, 0.5, 2])
    r = "sqrt(" + " + ".join(f"(x{k + 1} - ({c:.17g}))^2" for k, c in enumerate(centre)) + ")"
    H = H.removesuffix(" + b*p")
    H = H if d == 1 else H.replace("abs(p)", "sqrt(p^2)").replace("p^2", "(p1^2 + p2^2)")
    names = {"depth": depth, "a": a, "width": width}
    data = f"a*{r} - depth*exp(-({r}/width)^2)"
    problem = hj.InitialValueProblem(H, data=data, time=time, bounds=[[-1, 1]] * d, parameters=names)

    def exact(y):
        far = np.linalg.norm(y - centre)

        def total(s):
            return a * s - depth * np.exp(-((s / width) ** 2)) + time * cost((far - s) / time)

        return least(total, max(0, far - reach[1] * time) if reach[1] == 1 else 0, far, 100_001)

    return Draw(problem, exact, (None,), (), (1e-3, 1e-6), formula=hj.hopf_lax)


def duality_formula(random):
    """The paper's duality for the action, on a line, for a constant drift."""
    a, x, time = random.uniform([0.2, -1, 0.2], [1.5, 1, 0.8])
    problem = hj.ActionProblem("p^2/2 + a*p", source=x, time=time, bounds=[-2, 2], parameters={"a": a})
    return Draw(
        problem, lambda y: (y[0] - x - a * time) ** 2 / (2 * time), (None,), (), (1e-3, 1e-7), formula=hj.duality
    )
