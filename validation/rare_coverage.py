"""How often the 95% interval holds the true value, over 200 seeds. It should lie between 90% and 99%.

python validation/rare_coverage.py [names that start with these]
"""

import sys

import numpy as np
from rare_kinds import CASES
from rare_tables import sis, well

import hjsolve as hj

SEEDS = 200


def problems():
    for name, problem in (("well, eps = 0.05, T = 1", well(0.05, 1)), ("SIS, n = 300", sis(300))):
        yield name, problem, hj.estimate(problem, method="kolmogorov").value
    square, truth = CASES["2D square"]
    yield "2D square, four exits", square, truth()


def main(prefixes):
    print("| Problem | Covered | Mean miss, in errors | Spread of the misses |\n|---|---|---|---|")
    sound = True
    for name, problem, true in problems():
        if name.startswith(tuple(prefixes or [""])):
            results = [hj.estimate(problem, tolerance=0.02, seed=seed) for seed in range(SEEDS)]
            covered = np.mean([found.interval[0] <= true <= found.interval[1] for found in results])
            misses = [(found.value - true) / found.error for found in results]
            sound &= 0.9 <= covered <= 0.99
            print(f"| {name} | {covered:.1%} | {np.mean(misses):+.2f} | {np.std(misses):.2f} |", flush=True)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
