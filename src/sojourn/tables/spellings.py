"""The ways a date or a week is spelled. A cell is only taken apart here; its column settles any doubt."""

import re
import unicodedata
from typing import NamedTuple

# English, German, French, Italian, Spanish, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier gennaio enero janeiro januari",
    "february februar fevrier febbraio febrero fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril aprile abril",
    "may mai maggio mayo maio mei",
    "june juni juin giugno junio junho",
    "july juli juillet luglio julio julho",
    "august aout agosto augustus",
    "september septembre settembre septiembre setembro",
    "october oktober octobre ottobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre dicembre diciembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunedi martedi mercoledi giovedi venerdi sabato "
    "domenica lunes martes miercoles jueves viernes sabado domingo segunda terca quarta quinta sexta feira maandag "
    "dinsdag woensdag donderdag vrijdag zaterdag zondag"
)
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in range(2, 11)}
_FILLERS |= {"st", "nd", "rd", "th", "er", "o", "of", "the", "de", "del", "den"}
_MONTH_BY_NAME = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, 11)
    if name[:length] != "jui"  # juin or juillet
}
_TIME_OF_DAY = re.compile(
    r"(?:t|,? +(?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[a-z]{1,3}t)? ?"
    r"(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEK_WORD = r"(?:w|wk|week|kw|s|se|sem|semaine|semana|settimana|woche|ew)\.?"
_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_WEEK_SPELLINGS = (
    re.compile(rf"{_YEAR}[-/_, ]*(?P<word>{_WEEK_WORD})[- ]?(?P<week>\d\d?)"),
    re.compile(rf"(?P<word>{_WEEK_WORD}) ?(?P<week>\d\d?)(?:[-/_,. ]+| of ){_YEAR}"),
    re.compile(rf"{_YEAR}(?P<word>)[-/_ ](?P<week>\d\d?)"),
    re.compile(rf"(?P<week>\d\d?)(?P<word>)[-/]{_YEAR}"),
)


class DateParts(NamedTuple):
    """A date's three numbers as written, and the orders of year, month and day that the spelling allows."""

    numbers: tuple[str, ...]
    orders: tuple[str, ...]


class WeekParts(NamedTuple):
    """A year and a number in it. Without a `word` such as W, the number could be a month too."""

    year: int
    number: int
    word: str


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKD", cell.lower().strip("'*†‡ "))
    return re.sub("[\u0300-\u036f]", "", re.sub("[–—−‐年月]", "-", text)).replace("日", "")


def month_number(name: str) -> int | None:
    return _MONTH_BY_NAME.get(_plain(name).rstrip("."))


def split_week(cell: str) -> WeekParts | None:
    text = _plain(cell)
    for spelling in _WEEK_SPELLINGS:
        if match := spelling.fullmatch(text):
            return WeekParts(int(match["year"]), int(match["week"]), match["word"])
    return None


def split_date(cell: str) -> DateParts | None:
    """The parts of a day, or of a named month as its first day. A time of day is dropped."""
    text = _TIME_OF_DAY.sub("", _plain(cell))
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:t\d{4,6}z?)?", text):
        return DateParts(match.groups(), ("ymd",)) if "1600" < match[1] < "2200" else None
    if match := re.fullmatch(r"(\d{4})m(\d\d)", text):
        return DateParts((*match.groups(), "1"), ("ymd",))
    if not re.fullmatch(r"[-a-z\d/., ()]+", text):
        return None
    numbers, words = re.findall(r"\d+", text), re.findall("[a-z]+", text)
    # The last such word, because Tuesday is "mar" in three languages.
    month = next((word for word in reversed(words) if word in _MONTH_BY_NAME), None)
    if any(word != month and word not in _FILLERS for word in words):
        return None
    sizes = "".join("y" if len(number) == 4 else "n" if len(number) <= 2 else "?" for number in numbers)
    if month and len(numbers) < 3:
        parts = (*numbers, str(_MONTH_BY_NAME[month]))
        if sizes == "y":
            return DateParts((*parts, "1"), ("ymd",))
        if sizes == "nn" and len(numbers[1]) < 2:
            return None
        order = {"ny": "dym", "nn": "dym", "yn": "ydm"}.get(sizes)
        return DateParts(parts, (order,)) if order else None
    if month and month not in _FILLERS:
        return None
    # Numbers alone make a date only when one mark joins them: "10-17, 2050" is two cells.
    if not re.search(r"\d([-/. ]) ?\d+\1 ?\d", text) or any(len(n) == 4 and not "1000" < n < "3000" for n in numbers):
        return None
    if sizes == "ynn":
        return DateParts(tuple(numbers), ("ymd",))
    if sizes == "nny" or (sizes == "nnn" and len(numbers[2]) == 2):
        padded = sizes == "nnn" and all(len(number) == 2 for number in numbers)
        return DateParts(tuple(numbers), ("dmy", "mdy", "ymd") if padded else ("dmy", "mdy"))
    return None
