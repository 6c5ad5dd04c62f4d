"""Whole commands, as multiples of the time that Python takes to import the libraries.

Each time is the least of three runs by the wall clock. Python's bytecode is kept, as it is after `pip install`.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from time import perf_counter

from timing import row, table

REPEATS = 3
IMPORTS = ["-c", "import numba, scipy.optimize, sympy"]
REFUTED = 1  # the exit status of a verdict that refutes

_PLANE = "--bounds '-1,1;-1,1'"
COMMANDS = {
    "`--help`": "--help",
    "`verify`, the README's": "verify -H p^2/2 --data 'abs(x)' --time 1 --bounds -2,2 --formula 'abs(x) - t/2'",
    "`verify`, Hopf-Lax on a line": "verify -H p^2/2 --data 'min(abs(x), 1 + sin(2x)/4)' --time 3 --bounds -3,3 "
    "--claim hopf-lax --tolerance 1e-2",
    "`verify`, a formula in the plane": f"verify -H '(p1^2 + p2^2)/2' --data '(x1^2 + x2^2)/2' --time 1 {_PLANE} "
    "--formula '(x1^2 + x2^2)/(2 + 2t)'",
    "`solve`, smooth on a line": "solve -H p^2/2 --data 'sin(x)' --time 0.5 --bounds 0,2pi --periodic true",
    "`solve`, a kink on a line": "solve -H '(p + 1)^2/2' --data '-cos(pi*x)' --time 0.3 --bounds -1,1 --periodic true",
    "`solve`, initial value in the plane": "solve -H '(p1 + p2)^2/2 + p2^2' --data 'cos(x1)*sin(x2)' --time 0.2 "
    + _PLANE,
    "`solve`, marching in the plane": f"solve -H '(2 + x1)*sqrt(p1^2 + p2^2)' --level 1 --source 0,0 {_PLANE}",
    "`solve`, sweeping in the plane": f"solve -H 'sqrt(p1^2 + p2^2) + p1/2' --level 1 --source 0,0 {_PLANE}",
    "`estimate`, the manual's double well": "estimate --drift '-2x*(x^2 - 1)' --noise 1 --epsilon 0.03 --source 1 "
    "--domain 'abs(x) - 1.42' --time 2 --event exit --bounds -1.42,1.42 --seed 1",
    "`estimate`, births and deaths": "estimate --jumps '1;-1' --rates '3x*(1 - x);x' --size 100 --source 0.67 "
    "--domain 'abs(x - 0.67) - 0.2' --time 0.5 --event exit --bounds 0.4,0.9 --seed 1",
    "`estimate`, a diffusion in the plane": "estimate --drift '-x1 - x2;x1 - x2' --noise 1 --epsilon 0.1 --source 0,0 "
    f"--domain 'x1^2 + x2^2 - 1' --time 2 --event exit {_PLANE} --seed 1",
}


def _seconds(arguments, environment):
    start = perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode not in (0, REFUTED) or "Traceback" in done.stderr:
        raise RuntimeError(f"{shlex.join(arguments)} ended with status {done.returncode}:\n{done.stderr}")
    return perf_counter() - start


def _imports_cold_and_warm(command, environment):
    """In turn, so that a slow spell of the machine hits all three."""
    with tempfile.TemporaryDirectory() as cache:
        ours = ["-m", "hjsolve", *shlex.split(command)]
        return [_seconds(arguments, environment | {"HJSOLVE_CACHE": cache}) for arguments in (IMPORTS, ours, ours)]


def waiting():
    table("Command", "Imports", "Empty cache", "Times imports", "Again", "Times imports")
    ignored = ("PYTHONDONTWRITEBYTECODE", "HJSOLVE_ALWAYS_COMPILE")
    with tempfile.TemporaryDirectory() as bytecode:
        environment = {name: value for name, value in os.environ.items() if name not in ignored}
        environment.setdefault("PYTHONPYCACHEPREFIX", bytecode)
        for name, command in COMMANDS.items():
            runs = [_imports_cold_and_warm(command, environment) for _ in range(REPEATS)]
            imports, cold, warm = map(min, zip(*runs))
            row(
                name,
                f"{imports:.2f} s",
                f"{cold:.2f} s",
                f"{cold / imports:.1f}",
                f"{warm:.2f} s",
                f"{warm / imports:.1f}",
            )
