"""The errors that the library raises on purpose."""

import difflib
import functools
from collections.abc import Callable, Iterable
from typing import Any


class HJSolveError(Exception):
    """Base of every error of ours. The message names the cause and the remedy."""


class InputError(HJSolveError, ValueError):
    """The problem or an option cannot be used as given."""


class CallError(InputError, TypeError):
    """The arguments do not fit the signature."""


class SolverError(HJSolveError, RuntimeError):
    """The computation broke down before it had any result to show."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing when none is near."""
    spelling = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower()[:100], spelling, n=1)
    return f" Did you mean '{spelling[nearest[0]]}'?" if nearest else ""


def choose(what: str, name: object, known: Iterable[str]) -> str:
    """The known name that `name` spells, in any letter case and with any kind of separator."""
    names = list(known)
    spelt = str(name).strip().lower().replace("_", "-").replace(" ", "-").replace("–", "-")
    if spelt not in names:
        raise InputError(
            f"Unknown {what} {str(name)[:60]!r}.{did_you_mean(spelt, names)} Choose from: {', '.join(names)}."
        )
    return spelt


def checking_call(initialise: Callable[..., None]) -> Callable[..., None]:
    """An `__init__` whose complaints about its arguments name the class that was called, and the remedy."""
    import inspect

    _, *listed = inspect.signature(initialise).parameters.values()
    if any(argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD) for argument in listed):
        return initialise
    names = [argument.name for argument in listed]
    placed = [argument.name for argument in listed if argument.kind != argument.KEYWORD_ONLY]

    @functools.wraps(initialise)
    def checked(self: Any, *given: Any, **named: Any) -> None:
        called, rest = type(self).__name__, ", ".join(f"{name}=" for name in names[len(placed) :])
        if len(given) > len(placed):
            first = f"only its {' and '.join(placed)}" if placed else "no argument"
            raise CallError(f"{called} takes {first} by position. Give the others by name: {rest}.")
        if wrong := [name for name in named if name not in names]:
            raise CallError(f"{called} takes no `{wrong[0]}`.{did_you_mean(wrong[0], names)} It takes: {rest}.")
        if twice := [name for name in placed[: len(given)] if name in named]:
            raise CallError(f"{called} got `{twice[0]}` twice: its first argument is that too. Give it once.")
        initialise(self, *given, **named)

    return checked
