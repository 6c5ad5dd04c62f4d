"""The default sampler's relative error against the one printed by Djehiche, Hult and Nyquist (arXiv 1406.3605).

Theirs is the standard deviation of the mean of one batch, over the mean: 10,000 samples for the double well and 1,000
for the SIS chain. The target is to be below it in every cell, and at most a third of it for T = 2.

python benchmarks/rare_events.py [batches from which to measure it; the paper has 50, the default]
"""

import math
import sys
from pathlib import Path

import hjsolve as hj

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "validation"))
from rare_tables import BATCHES, cells


def main(batches):
    print("| Cell | Printed | Ours | Ratio | Step bias | Seconds per batch |\n|---|---|---|---|---|---|")
    met = True
    for name, problem, batch, _, printed in cells():
        found = hj.estimate(problem, samples=batches * batch, seed=1, budget=3600)
        ours = found.relative_error * math.sqrt(batches)
        met &= ours < printed / (3 if problem.time == 2 else 1)
        figures = f"{ours:.4f} | {ours / printed:.2f} | {found.relative_bias:.2%} | {found.seconds / batches:.2f}"
        print(f"| {name} | {printed} | {figures} |", flush=True)
    print("The target is", "met." if met else "missed.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else BATCHES))
