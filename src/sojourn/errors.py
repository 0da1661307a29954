"""The errors and the warning that users meet."""

import difflib
from collections.abc import Iterable


class SojournError(Exception):
    """Base of every error that Sojourn raises on purpose."""


class InputError(SojournError, ValueError):
    """A model, a file or an option is wrong. The message names the place and the fix."""


class ComputationError(SojournError, ArithmeticError):
    """The input is valid, but a computation can't meet what was asked."""


class SojournWarning(UserWarning):
    """The result stands, but there is something the user should know about it."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_lower_case = {option.lower(): option for option in names}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
