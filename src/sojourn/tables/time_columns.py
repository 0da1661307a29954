"""Finding the column, or the columns, that give each row's time."""

import re

from sojourn.errors import InputError
from sojourn.tables.cells import Kind, as_number, fold, is_missing, is_total
from sojourn.tables.options import setting
from sojourn.tables.spellings import split_date
from sojourn.tables.table import Table

_WORDS = {
    "date": "date|data|datum|fecha|dia|jour",
    "week": "week|wk|woche|kw|semaine|settimana|semana|uge|vecka",
    "day": "day|tag|jour|giorno|dia|dag",
    "month": "month|monat|mois|mese|mes|maand",
    "year": "year|yr|jahr|annee|anno|ano|jaar",
}
_QUALIFIER = r"(?:iso|mmwr|epi|cdc|melde|kalender|calendar|report|reporting|year|jahr|number|num|no\.?|nr\.?|of| |-)*"
_PLAIN_TIME = re.compile(r"(t|times?|days?|weeks?|months?|tempo|temps|tiempo|zeit)( ?\(.*\)| since .*)?")


def is_named(name: str, unit: str) -> bool:
    """Whether a column's name is just this unit, as in "Week", "MMWR_WEEK" or "week no."."""
    qualifier = _QUALIFIER if unit != "year" else _QUALIFIER.replace("year|jahr|", "")
    return re.fullmatch(rf"{qualifier}(?:{_WORDS[unit]})(?: epi\w+)?{qualifier}", fold(name)[:40]) is not None


def mentions(name: str, unit: str) -> bool:
    """Whether a word of the name ends in this unit, as in "Meldedatum" or "week ending"."""
    return re.search(rf"(?:{_WORDS[unit]})\b", fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))) is not None


def find_time_columns(table: Table, value: int | None) -> list[int]:
    """One column; or a year and a week or month; or a year, month and day; or none."""
    columns = [index for index in range(len(table.names)) if index != value]
    units = {unit: [i for i in columns if is_named(table.names[i], unit)] for unit in _WORDS}
    units["year"] = [i for i in units["year"] if table.kind(i) is Kind.NUMBER]
    if (name := table.options.time) is not None:
        if "," in name and not table.matches(name):
            return _named_parts(table, name)
        column = table.find(name)
        within_year = mentions(name, "week") or mentions(name, "month")
        if within_year and units["year"] and _counts_within_year(table, column):
            return [_year_of(table, column, units["year"]), column]
        return [column]

    dated = [i for i in columns if table.kind(i) is Kind.TIME and 2 * len(_filled(table, i)) > len(table.rows)]
    dated = [i for i in dated if not re.search("season|saison|stagione|temporada", fold(table.names[i]))]
    # A date that never changes says when the file was made.
    if changing := [i for i in dated if len(set(_filled(table, i))) > 1]:
        column = _choose(table, changing)
        spelled = split_date(_filled(table, column)[0])
        # Columns for the year, month and day say plainly what 03/04/2021 leaves open.
        if not (spelled and len(spelled.orders) > 1 and units["year"] and units["month"] and _has_days(table, units)):
            return [column]
    for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if "day" in parts and not _has_days(table, units):
            continue
        if all(units[unit] for unit in parts) and _counts_within_year(table, units[parts[1]][0]):
            return [_year_of(table, units[parts[1]][0], units["year"]), *(units[unit][0] for unit in parts[1:])]
    named = units["date"] + [i for i in columns if mentions(table.names[i], "date") and _all_large(table, i)]
    named += [i for i in columns if _PLAIN_TIME.fullmatch(fold(table.names[i]))]
    named += units["week"] + units["day"] + units["month"] + units["year"] + dated
    named += [i for i in columns[:1] if _all_large(table, i) and _run_like_dates(table, i)]
    # Dates in an unknown spelling are to be reported, not replaced by row numbers.
    named += [i for i in columns if mentions(table.names[i], "date") and table.kind(i) is Kind.TEXT]
    return [i for i in named if _filled(table, i)][:1]


def _named_parts(table: Table, names: str) -> list[int]:
    columns = [table.find(part.strip()) for part in names.split(",")]
    if len(columns) > 3:
        raise InputError(f"{table.source}: {setting('time')} takes one column, YEAR,WEEK or YEAR,MONTH,DAY.")
    for unit in ("day", "month", "year"):
        columns.sort(key=lambda column: not mentions(table.names[column], unit))
    return columns


def _year_of(table: Table, column: int, years: list[int]) -> int:
    """MMWR_YEAR for MMWR_WEEK, when ISO_YEAR is there too: the two differ around New Year."""
    return max(years, key=lambda year: fold(table.names[year])[:3] == fold(table.names[column])[:3])


def _has_days(table: Table, units: dict[str, list[int]]) -> bool:
    return bool(units["day"]) and table.kind(units["day"][0]) is Kind.NUMBER


def _filled(table: Table, column: int) -> list[str]:
    blank = {cell for cell in set(table.cells(column)) if is_missing(cell) or is_total(cell)}
    return [cell for cell in table.cells(column) if cell not in blank]


def _counts_within_year(table: Table, column: int) -> bool:
    cells = _filled(table, column)
    return table.kind(column) is not Kind.TIME and 2 * sum((as_number(c, ".") or 0) > 53 for c in cells) < len(cells)


def _all_large(table: Table, column: int) -> bool:
    """Whether the cells could be serial dates or dates such as 20210304."""
    return all(re.fullmatch(r"[2-6]\d{4}(\.\d+)?|(19|20)\d\d[01]\d[0-3]\d", cell) for cell in _filled(table, column))


def _run_like_dates(table: Table, column: int) -> bool:
    if all(map(split_date, set(_filled(table, column)))):
        return True
    numbers = sorted({int(float(cell)) for cell in _filled(table, column)})
    return len(numbers) > 2 and {numbers[1] - numbers[0], numbers[-1] - numbers[-2]} in ({1}, {7})


def _choose(table: Table, columns: list[int]) -> int:
    """Among several columns of times: days rather than weeks, the plain "date", or a period's start."""
    columns = [i for i in columns if split_date(_filled(table, i)[0])] or columns
    plain = [i for i in columns if re.fullmatch(_WORDS["date"], fold(table.names[i]))]
    starts = [i for i in columns if re.search("start|begin|debut|inizio|inicio|commenc", fold(table.names[i]))]
    for choice in (plain, starts if len(columns) == 2 else []):
        if len(choice) == 1:
            return choice[0]
    if all(table.cells(i) == table.cells(columns[0]) for i in columns[1:]):
        return columns[0]
    raise InputError(
        f"{table.source}: columns {', '.join(map(table.label, columns))} all hold times. "
        f"Name one with {setting('time')}."
    )
