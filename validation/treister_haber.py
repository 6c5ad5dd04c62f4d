"""The factored fast marching tests of Treister and Haber, J. Comput. Phys. 324 (2016), beside their printed errors.

The box is [0, 4] x [0, 8], the source is (0, 4), and h = 1/160. scikit-fmm, if it is installed, is run as a second
opinion; it does not factor out the source.
"""

import importlib.util

import numpy as np

import hjsolve as hj


def linear_squared_slowness(x1, x2):
    """Squared slowness 4 + 2a x1, with a = -0.4: their equations for parabolic rays."""
    a, r2, mean = -0.4, x1**2 + (x2 - 4) ** 2, 4 - 0.4 * x1
    sigma = np.sqrt(2 * r2 / (mean + np.sqrt(mean**2 - a**2 * r2)))
    return mean * sigma - a**2 * sigma**3 / 6


def linear_speed(x1, x2):
    return np.arccosh(1 + (x1**2 + (x2 - 4) ** 2) / (0.5 + x1))


TESTS = {
    "squared slowness 4 - 0.8 x1": ("sqrt((p1^2 + p2^2)/(4 - 0.8*x1))", linear_squared_slowness, (1.14e-5, 5.32e-7)),
    "speed 0.5 + x1": ("(0.5 + x1)*sqrt(p1^2 + p2^2)", linear_speed, (5.18e-5, 1.85e-5)),
}


def errors(hamiltonian, exact, scheme):
    problem = hj.StationaryProblem(hamiltonian, level=1, source=(0, 4), bounds=[(0, 4), (0, 8)])
    solution = hj.solve(problem, nodes=(641, 1281), scheme=scheme)
    gap = solution.values - exact(*np.meshgrid(*solution.axes, indexing="ij"))
    return np.abs(gap).max(), np.sqrt(np.mean(gap**2))


def main():
    schemes = ["marching", *(["skfmm"] if importlib.util.find_spec("skfmm") else [])]
    print("| Medium | Printed max / RMS | " + " | ".join(f"`{scheme}`" for scheme in schemes) + " |")
    print("|---|---|" + "---|" * len(schemes))
    for name, (hamiltonian, exact, printed) in TESTS.items():
        pairs = [printed, *(errors(hamiltonian, exact, scheme) for scheme in schemes)]
        print(f"| {name} | " + " | ".join(f"{most:.2e} / {mean:.2e}" for most, mean in pairs) + " |")


if __name__ == "__main__":
    main()
