"""Parameters that link to a data file, read into the inline form that they stand for."""

import datetime
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sojourn.errors import InputError, SojournWarning, suggestion
from sojourn.model.curves import Array
from sojourn.model.fields import as_choice, as_number, as_text, place
from sojourn.model.parameters import NOTES, check_group_count

Entry = dict[str, Any]

_CURVE_KEYS = ("between", "before", "after")
# The keys of each kind of link, beside those of the table reader.
_KEYS = {
    "series": ("gaps", "group_column", *_CURVE_KEYS),
    "ages": ("age", "age_end", "bins", "first", "unit", *_CURVE_KEYS),
    "groups": ("bands",),
    "matrix": ("transpose",),
}


def inline(entry: Any, folder: Path, groups: tuple[str, ...], start: datetime.date | None) -> Any:
    """The entry with the file's contents in place of its link. Any other entry is returned as it is."""
    if not isinstance(entry, dict) or "file" not in entry:
        return entry
    from sojourn.tables.options import ReadOptions

    options = {key: value for key, value in entry.items() if key not in ("file", "as", "scale", *NOTES)}
    path = folder / as_text(entry["file"]).replace("\\", "/")
    kind = as_choice(entry["as"], _KEYS, "choice for 'as'") if "as" in entry else _kind(path, options, groups)
    known = [*_KEYS[kind], *ReadOptions.__annotations__]
    for key in options.keys() - known:
        raise InputError(f"unknown key '{key}' for a file read as {kind}. {suggestion(key, [*known, 'as', 'scale'])}")
    own = {key: options.pop(key) for key in _KEYS[kind] if key in options}
    if kind == "series":
        found = _series(path, own, options, groups, start)
    elif kind == "ages":
        found = _by_age(path, own, options, groups)
    else:
        found = {"value": _by_group(path, kind, own, options, groups)}
    with place("scale"):
        numbers = "value" if "value" in found else "values"
        found[numbers] = (found[numbers] * as_number(entry.get("scale", 1))).tolist()
    return found | {key: entry[key] for key in (*_CURVE_KEYS, *NOTES) if key in entry}


def _kind(path: Path, options: Entry, groups: tuple[str, ...]) -> str:
    for kind, keys in _KEYS.items():
        if options.keys() & set(keys) - set(_CURVE_KEYS):
            return kind
    if not groups or options.keys() & {"time", "dates", "weeks", "cumulative", *_CURVE_KEYS}:
        return "series"
    if isinstance(options.get("column"), list):
        return "series"
    from sojourn.tables.arrays import read_matrix, read_vector
    from sojourn.tables.series import read_series

    trials = {
        "series": lambda: read_series(path, **options).dated,
        "matrix": lambda: read_matrix(path, labels=groups, **options) is not None,
        "groups": lambda: read_vector(path, labels=groups, **options) is not None,
    }
    faults = {}
    for kind, fits in trials.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SojournWarning)
            try:
                if fits():
                    return kind
                faults[kind] = "Its times are not dates."
            except InputError as error:
                faults[kind] = str(error)
    if len(set(faults.values())) == 1:
        raise InputError(faults["series"])
    reasons = "".join(f'\n  as = "{kind}": {fault}' for kind, fault in faults.items())
    raise InputError(f"can't tell how to read {path.name}. Add one of these keys, and mend what stops it:{reasons}")


def _by_group(path: Path, kind: str, own: Entry, options: Entry, groups: tuple[str, ...]) -> Array:
    from sojourn.tables.arrays import read_matrix, read_vector

    check_group_count(len(groups), groups, "values")
    if kind == "groups":
        return read_vector(path, labels=groups, **own, **options)
    if not isinstance(own.get("transpose", False), bool):
        raise InputError("'transpose' must be true or false, without quotes.")
    matrix = read_matrix(path, labels=groups, **options)
    return matrix.T if own.get("transpose") else matrix


def _selections(own: Entry, options: Entry, groups: tuple[str, ...]) -> list[Entry]:
    """The reader's options for each group, or for all of them at once."""
    if isinstance(options.get("column"), list):
        check_group_count(len(options["column"]), groups, "columns")
        return [{**options, "column": column} for column in options["column"]]
    if "group_column" in own:
        check_group_count(len(groups), groups, "groups")
        where = options.get("where", {})
        chosen = [
            {**where, as_text(own["group_column"]): group} if isinstance(where, dict) else where for group in groups
        ]
        return [{**options, "where": one} for one in chosen]
    return [options]


def _series(path: Path, own: Entry, options: Entry, groups: tuple[str, ...], start: datetime.date | None) -> Entry:
    from sojourn.tables.series import read_series

    read = [read_series(path, **chosen) for chosen in _selections(own, options, groups)]
    stamps = np.unique(np.concatenate([series.time for series in read]))
    if read[0].dated and start is None:
        raise InputError(f"{path.name} has dates, so t = 0 needs one too. Add start = {stamps[0]} under [simulation].")
    times = (stamps - np.datetime64(start, "D") if read[0].dated else stamps).astype(float)
    values = np.full((len(times), len(read)), np.nan)
    for index, series in enumerate(read):
        values[np.searchsorted(stamps, series.time), index] = series.value
    if np.isnan(values).all(axis=0).any():
        raise InputError(f"{path.name} has no values in the chosen column. Check 'column' and 'where'.")
    is_linear = own.get("between") == "linear"
    if "gaps" not in own:
        # Rows before the first value and after the last are no gap; the data just don't reach that far.
        first, last = np.flatnonzero(~np.isnan(values).all(axis=1))[[0, -1]]
        stamps, times, values = stamps[first : last + 1], times[first : last + 1], values[first : last + 1]
    gaps = as_choice(own.get("gaps", "linear" if is_linear else "previous"), _FILLED, "choice for 'gaps'")
    missing = np.isnan(values).any(axis=1)
    if missing.any() and "gaps" not in own:
        warnings.warn(
            f"{path.name}: {missing.sum()} of its times have no value, the first {stamps[missing][0]}. Each takes "
            f'{_FILLED[gaps]}. Set gaps = "zero", "previous" or "linear" to choose.',
            SojournWarning,
            stacklevel=2,
        )
    values = np.column_stack([_fill(times, column, gaps) for column in values.T])
    lasts = 0.0 if is_linear else read[0].step or (times[-1] - times[-2] if len(times) > 1 else 1.0)
    known = [float(times[0]), float(times[-1] + lasts)]
    return {"at": times.tolist(), "values": values if len(read) > 1 else values[:, 0], "known": known}


_FILLED = {"previous": "the value before it", "linear": "a value on the line between its neighbours", "zero": "0"}


def _fill(times: Array, values: Array, gaps: str) -> Array:
    known = ~np.isnan(values)
    if gaps == "zero":
        return np.where(known, values, 0.0)
    if gaps == "linear":
        return np.interp(times, times[known], values[known])
    return np.asarray(values[known][np.maximum(np.cumsum(known) - 1, 0)])


def _by_age(path: Path, own: Entry, options: Entry, groups: tuple[str, ...]) -> Entry:
    from sojourn.tables.arrays import read_columns, read_numbers

    selections = _selections(own, options, groups)
    ends = None
    if "age" in own:
        if "column" not in options:
            raise InputError("with 'age', name the column of values too: column = \"...\".")
        names = [str(own[key]) for key in ("age", "age_end") if key in own] + [str(one["column"]) for one in selections]
        found = np.array(read_columns(path, columns=names, **{k: v for k, v in options.items() if k != "column"}))
        found = found[:, np.argsort(found[0], kind="stable")]
        ages, values = found[0], found[-len(selections) :].T
        ends = found[1] if "age_end" in own else None
        if np.isnan(ages).any() or np.isnan(values).any():
            raise InputError(
                f"{path.name} has a row without an age or a value. Fill it in, or leave it out with 'where'."
            )
        if (repeated := ages[1:][np.diff(ages) == 0]).size:
            raise InputError(f"{path.name} has several rows for the age {repeated[0]:g}. Pick one set with 'where'.")
    else:
        values = np.column_stack([read_numbers(path, **chosen) for chosen in selections])
        ages = as_number(own.get("first", 0)) + np.arange(len(values))
    with place("unit"):
        unit = as_number(own.get("unit", 1))
    if "bins" not in own and ends is None:
        raise InputError(
            'say what a row\'s age means: bins = "centred" (rounded to the nearest, as in a serial interval), '
            '"starting" or "ending" (one end of its bin), or "points" (exact ages).'
        )
    bins = as_choice(own.get("bins", "starting"), ("centred", "centered", "starting", "ending", "points"), "bins")
    if ends is not None and bins != "starting":
        raise InputError("'age' and 'age_end' already give the bins. Leave 'bins' out.")
    values = values if len(selections) > 1 else values[:, 0]
    if bins == "points":
        return {"ages": (unit * ages).tolist(), "values": values}
    return {"edges": (unit * (_edges(ages, bins) if ends is None else _ranges(ages, ends))).tolist(), "values": values}


def _edges(ages: Array, bins: str) -> Array:
    widths = np.diff(ages) if len(ages) > 1 else np.ones(1)
    if bins == "starting":
        return np.append(ages, ages[-1] + widths[-1])
    if bins == "ending":
        return np.append(0.0 if ages[0] > 0 and np.ptp(widths) > 0 else ages[0] - widths[0], ages)
    if not np.allclose(widths, widths[0]):
        raise InputError("centred bins need evenly spaced ages. Add the missing rows, or give 'age_end'.")
    return np.append(ages, ages[-1] + widths[0]) - widths[0] / 2


def _ranges(starts: Array, ends: Array) -> Array:
    """Ranges that touch (2-5, 5-10) or count completed units (2-4, 5-9). The last may have no end."""
    jumps = starts[1:] - ends[:-1]
    jump = 1.0 if len(jumps) and jumps[0] == 1 else 0.0
    if (wrong := np.flatnonzero(jumps != jump)).size:
        raise InputError(
            f"the range that starts at {starts[wrong[0] + 1]:g} doesn't follow the one before it, which ends at "
            f"{ends[wrong[0]]:g}. Mend the table, or drop 'age_end' and set bins = \"starting\"."
        )
    return _edges(starts, "starting") if np.isnan(ends[-1]) else np.append(starts, ends[-1] + jump)
