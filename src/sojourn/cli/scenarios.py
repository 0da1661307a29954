"""`sojourn scenarios`: named changes against a baseline."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sojourn.cli.options import (
    FitOption,
    JsonOption,
    ModelArgument,
    ReportOption,
    RtolOption,
    SetOption,
    UntilOption,
    by_name,
    changes_of,
    end_time,
    literal,
)
from sojourn.errors import InputError

_FORM = '"NAME: PARAMETER=VALUE, ..."'


def scenarios(
    model: ModelArgument,
    scenario: Annotated[
        list[str], Option(metavar=_FORM, help='A named set of changes, as "boost: h=0.02, beta=0.8*beta". Repeatable.')
    ],
    since: Annotated[str, Option(metavar="T", help="The time or date from which the changes hold.")] = "0",
    until: UntilOption = None,
    doses: Annotated[str | None, Option(metavar="EXPR", help="The doses so far. [default: the model's doses]")] = None,
    fit: FitOption = None,
    rtol: RtolOption = 1e-8,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write scenarios.csv and scenarios.png.")] = None,
    report: ReportOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare infections, peak and doses under named changes with the model as it stands."""
    from sojourn.api.scenarios import scenarios

    named = dict(map(_scenario, scenario))
    if len(named) < len(scenario):
        raise InputError("--scenario gives a name twice. Give each once.")
    times = {"since": literal(since, "--since"), "until": end_time(until)}
    result = scenarios(
        model, named, **times, doses=doses, fit=fit, rtol=rtol, out=out, report=report, set=changes_of(settings)
    )
    print(json.dumps(result.to_dict(), indent=1, allow_nan=False) if as_json else result)


def _scenario(text: str) -> tuple[str, dict[str, Any]]:
    name, colon, rest = text.partition(":")
    # Only a comma before the next NAME= parts two changes; the others are in lists and functions.
    parts = re.split(r",(?=\s*\w+\s*=(?!=))(?![^{]*})", rest if colon else text)
    return name.strip(), {key: _value(value) for key, value in by_name(parts, "--scenario", _FORM).items()}


def _value(text: str) -> Any:
    try:
        return literal(text, "--scenario")
    except InputError:
        return text
