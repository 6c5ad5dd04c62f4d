"""Run independent jobs here, or on any `concurrent.futures.Executor`."""

import contextlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, wait
from typing import Any, TypeVar

from hjsolve import work
from hjsolve.errors import InputError, SolverError

T = TypeVar("T")
POLL_SECONDS = 0.5
STARTING_SECONDS = 5.0  # a new process needs a moment, however small the budget


def run_all(jobs: Sequence[Callable[[], T]], executor: Executor | None, budget: Any = None) -> list[T]:
    """The results in the order of the jobs. A job may be run twice if its worker dies, so it must change nothing."""
    if executor is None:
        return [job() for job in jobs]
    _require_usable(executor, jobs)
    require_workers(executor, budget)
    futures = [executor.submit(job) for job in jobs]
    try:
        results: list[T] = []
        for future in futures:
            work.tick(len(results) / len(futures))
            while not wait([future], POLL_SECONDS).done:
                work.tick(len(results) / len(futures))
            results.append(future.result())
        return results
    finally:
        for future in futures:
            future.cancel()


def require_workers(executor: Executor, budget: Any = None) -> None:
    """Wait within the budget for a job that takes no time. A real job could be slow for reasons of its own."""
    allowed = budget if isinstance(budget, int | float) else work.DEFAULT_SECONDS
    seconds = max(min(allowed, work.time_left()), STARTING_SECONDS)
    trial = executor.submit(int)
    if not wait([trial], seconds).done:
        trial.cancel()
        raise SolverError(
            f"No worker of the executor took a job within the budget, in {seconds:.0f} s. Start some workers, raise "
            "`budget` if they are still starting, or leave out `executor`."
        )


def _require_usable(executor: Any, jobs: Sequence[Callable[[], Any]]) -> None:
    from concurrent.futures import ProcessPoolExecutor

    if not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(jobs[:1])
        except (AttributeError, TypeError, pickle.PicklingError):
            raise InputError(
                "A process pool cannot be sent a lambda or a local function that cannot be traced. "
                "Write it as a formula, or define it at the top of a module."
            ) from None


@contextlib.contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. In the hjsolve folder, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}. Check the address.") from None
    with client:
        yield client.get_executor(pure=False)
