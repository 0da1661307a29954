"""`sojourn threshold`: where R0 crosses 1 or waves begin, and R0 over two parameters."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from sojourn.cli.options import JsonOption, ModelArgument, SetOption, load_model
from sojourn.errors import InputError

_FORM = "NAME=LOW:HIGH[:COUNT]"


def threshold(
    model: ModelArgument,
    vary: Annotated[
        list[str],
        Option(metavar=_FORM, help="A parameter and its range; NAME alone takes the model's. Twice for a map."),
    ],
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the bifurcation diagram, or the map.")] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find where R0 crosses 1 or waves begin along a parameter, or map R0 over two."""
    from sojourn.api.threshold import threshold

    result = threshold(load_model(model, settings), _ranges(vary), plot=plot)
    print(json.dumps(result.to_dict(), indent=1, allow_nan=False) if as_json else result)


def _ranges(options: list[str]) -> dict[str, list[float] | None]:
    ranges: dict[str, list[float] | None] = {}
    for option in options:
        name, equals, ends = (part.strip() for part in option.partition("="))
        if name in ranges:
            raise InputError(f"--vary names {name} twice. Give each parameter once.")
        try:
            ranges[name] = [float(end) for end in ends.split(":")] if equals else None
        except ValueError:
            raise InputError(f"--vary {option}: expected {_FORM}, such as h=0:2.") from None
    return ranges
