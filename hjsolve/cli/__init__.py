"""The `hjsolve` command. Modules here import numerical code inside functions, so that `--help` answers at once."""

import gc
import os
import sys
from collections.abc import Sequence

import click

from hjsolve.cli.commands import group
from hjsolve.cli.flags import require_commas
from hjsolve.cli.terminal import Status, complain
from hjsolve.errors import HJSolveError, InputError


def start() -> int:
    """The whole life of the process. Collecting garbage while libraries load, and again at exit, would add a third."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Status 1 means "refuted", so no failure may end with it."""
    try:
        # Click's own `main` would exit with 1 on Ctrl-C and on a closed pipe.
        words = list(sys.argv[1:] if arguments is None else arguments)
        require_commas(words)
        with group.make_context("hjsolve", words) as context:
            return int(group.invoke(context) or 0)
    except click.exceptions.Exit as finished:
        return finished.exit_code
    except click.ClickException as error:
        error.show()
        return Status.BAD_INPUT
    except InputError as error:
        return complain(f"Error: {error}", Status.BAD_INPUT)
    except HJSolveError as error:
        return complain(f"Error: {error}", Status.UNFINISHED)
    except MemoryError:
        return complain("Error: out of memory. Use fewer nodes, or set --memory lower.", Status.UNFINISHED)
    except KeyboardInterrupt:
        return complain("Interrupted.", Status.INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again when it flushes
        return Status.CLOSED_PIPE
    except Exception as error:
        if _interrupted(error):
            return complain("Interrupted.", Status.INTERRUPTED)
        if os.environ.get("HJSOLVE_DEBUG"):
            sys.excepthook(type(error), error, error.__traceback__)
        advice = "Set HJSOLVE_DEBUG=1 to see where, and please report it."
        return complain(f"Internal error: {type(error).__name__}: {error}\n{advice}", Status.FAULT)


def _interrupted(error: BaseException | None) -> bool:
    """Ctrl-C during a compiled call comes out of Numba as the cause of a SystemError."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _interrupted(error.__cause__ or error.__context__)
    )
