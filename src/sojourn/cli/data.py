"""`sojourn data`: a file's series, as it was understood."""

import logging
import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sojourn.errors import InputError
from sojourn.output import write_csv


def data(
    file: Annotated[Path, Argument(metavar="FILE", help="A text table or a workbook, up to 100 MB.", readable=False)],
    column: Annotated[
        str | None,
        Option(metavar="NAME", help="The values' column; its position if there is no header; a wide file's row."),
    ] = None,
    time: Annotated[
        str | None, Option(metavar="NAME", help="The time column, or YEAR,WEEK. Found if not named.")
    ] = None,
    where: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Keep only these rows. Repeatable.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    cumulative: Annotated[bool, Option("--cumulative", help="Turn running totals into increments.")] = False,
    combine: Annotated[str | None, Option(metavar="HOW", help="Several rows a date: sum, mean, first or last.")] = None,
    dates: Annotated[
        str | None, Option(metavar="KIND", help="day-first, month-first, year-first, serial or numbers.")
    ] = None,
    weeks: Annotated[str | None, Option(metavar="SYSTEM", help="iso or mmwr.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: point or comma.")] = None,
    separator: Annotated[str | None, Option(metavar="MARK", help="comma, semicolon, tab, space, | or none.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="A code page, such as cp1250.")] = None,
    missing: Annotated[list[str] | None, Option(metavar="MARK", help="Another mark for missing. Repeatable.")] = None,
) -> None:
    """Show a file's series as it was understood, as CSV with the columns time and value."""
    from sojourn.tables.series import read_series

    series = read_series(
        file,
        column=column,
        time=time,
        where=parse_where(where or []),
        sheet=sheet,
        cumulative=cumulative,
        combine=combine,
        dates=dates,
        weeks=weeks,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        missing=missing,
    )
    logging.getLogger("sojourn").info(series.about)
    times = series.time.tolist() if series.dated else map(_plain, series.time.tolist())
    write_csv(sys.stdout, ["time", "value"], zip(times, map(_plain, series.value.tolist()), strict=True))


def parse_where(conditions: list[str]) -> dict[str, list[str]]:
    """Values by column. A column named twice keeps the rows that have either value."""
    values: dict[str, list[str]] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where takes NAME=VALUE, such as --where area=ITA, not '{condition}'.")
        values.setdefault(name.strip(), []).append(value.strip())
    return values


def _plain(number: float) -> float | None:
    """Counts without a trailing .0, and nothing for a missing value."""
    if math.isnan(number):
        return None
    return int(number) if number.is_integer() and abs(number) < 1e15 else number
