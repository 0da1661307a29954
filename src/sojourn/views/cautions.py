"""Warnings and errors, to show on a page."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sojourn.errors import SojournWarning
from sojourn.model.model import Model


def without_origin(model: Model, message: object) -> str:
    """A message without the model's path, which means nothing to a page's reader."""
    return str(message).removeprefix(f"{model._origin}, ").removeprefix(f"{model._origin}: ")


@contextmanager
def collected_cautions(*, repeat: bool = False) -> Iterator[list[str]]:
    """Yield a list that holds Sojourn's warnings once the block ends. With `repeat`, they are also issued."""
    cautions: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SojournWarning)
            yield cautions
    finally:
        for warning in caught:
            ours = issubclass(warning.category, SojournWarning)
            if ours and str(warning.message) not in cautions:
                cautions.append(str(warning.message))
            if repeat or not ours:
                warnings.warn(warning.message, stacklevel=4)
