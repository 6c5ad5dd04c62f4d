"""How many problems of the coverage study reach the default tolerance within ten seconds on one core.

    NUMBA_NUM_THREADS=1 python validation/time_to_tolerance.py [--draws 300] [--seed 0] [--family NAME] [--jobs 1]

A draw is one problem and one point, with no option but the budget. A third of the points are at or beside a kink,
as in error_bars.py. Compiling is not counted. Each draw that fails, or whose bar is too small, is printed.
"""

import argparse
import functools
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from error_bars import ROUNDING, pick_family, pick_point
from families import FAMILIES

import hjsolve as hj
from hjsolve import work

BUDGET = 10  # seconds


@dataclass
class Outcome:
    family: str
    seconds: float
    is_reached: bool
    is_covered: bool
    label: str


def one_draw(seed, weights):
    random = np.random.default_rng(seed)
    family = pick_family(random, weights)
    draw, name, start = family(random), family.__name__, work.clock()
    if draw.formula:
        return None
    try:
        point, options = draw.focus, {}
        if draw.problem.kind != "critical":
            if draw.schemes:
                point = pick_point(random, draw, hj.solve(draw.problem, nodes=int(draw.nodes[0])))
            options = {"points": [point]}
        start = work.clock()
        result = hj.solve(draw.problem, budget=BUDGET, **options)
    except hj.HJSolveError as refusal:
        return Outcome(name, work.clock() - start, False, True, f"seed {seed}: {name}: {refusal}")
    seconds, bar = work.clock() - start, result.errors[0]
    value, exact = result()[0] if options else result.values[0], draw.exact(point)
    error = 0.0 if value == exact else max(abs(value - exact) - draw.slack, 0.0)
    label = f"seed {seed}: {name} at {point}: {seconds:.1f} s, error {error:.1e}, bar {bar:.1e}"
    return Outcome(name, seconds, result.converged and seconds <= BUDGET, not error > bar + ROUNDING, label)


def table_row(name, outcomes):
    reached, covered, seconds = np.array([(o.is_reached, o.is_covered, o.seconds) for o in outcomes]).T
    cells = [name, len(outcomes), f"{reached.mean():.1%}", f"{covered.mean():.1%}", f"{np.median(seconds):.2f}"]
    return "| " + " | ".join(map(str, cells)) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--family", default="", help="a regular expression for the names")
    parser.add_argument("--jobs", type=int, default=1, help="processes; give each one thread")
    args = parser.parse_args()
    weights = {family: weight for family, weight in FAMILIES.items() if re.search(args.family, family.__name__)}
    outcomes, seeds = [], range(args.seed, args.seed + args.draws)
    with ProcessPoolExecutor(args.jobs) as pool:
        for outcome in filter(None, pool.map(functools.partial(one_draw, weights=weights), seeds)):
            outcomes.append(outcome)
            if not (outcome.is_reached and outcome.is_covered):
                print(outcome.label, flush=True)
    print("| Family | Draws | Reached | Covered | Median seconds |\n|---|---|---|---|---|")
    for name in sorted({outcome.family for outcome in outcomes}):
        print(table_row(name.replace("_", " "), [outcome for outcome in outcomes if outcome.family == name]))
    print(table_row("all", outcomes))


if __name__ == "__main__":
    main()
