"""The errors that the library raises on purpose."""

import difflib
from collections.abc import Iterable


class HJSolveError(Exception):
    """Base of every error of ours. The message names the cause and the remedy."""


class InputError(HJSolveError, ValueError):
    """The problem or an option cannot be used as given."""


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
