"""Timing, and the printing of tables."""

import time


def best(run, repeats=9):
    """The least time of some calls after a first, and the result."""
    result, times = run(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def table(*columns):
    print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def compare(case, ours, theirs):
    row(case, f"{ours[0]:.3f} s, {ours[1]:.1e}", f"{theirs[0]:.2f} s, {theirs[1]:.1e}", f"{theirs[0] / ours[0]:.1f}")


def measured(run, error, repeats=9):
    seconds, values = best(run, repeats)
    return seconds, error(values)
