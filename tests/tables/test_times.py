import pytest

from sojourn.errors import InputError, SojournWarning


@pytest.fixture
def times(read):
    def times(header, cells, **options):
        found = read(f"{header};n\n" + "".join(f"{cell};1\n" for cell in cells), column="n", **options)
        return [time for time, value in found.items() if value]

    return times


@pytest.mark.parametrize(
    "spelling",
    [
        *("2021-03-{}", "2021/3/{}", "202103{}", "{}/03/2021", "3/{}/21", "{}.03.21", "21-03-{}", "{}-03-21"),
        *("{} March 2021", "Mar {}th, 2021", "{}-Mar-21", "{}MAR2021", "{}. März 2021", "{} de marzo de 2021"),
        *("Saturday, {} March 2021", "2021年3月{}日", "2021-03-{}T23:30:00+01:00", "3/{}/2021 6:00 PM"),
    ],
)
def test_spellings_of_dates(times, spelling):
    assert times("when", [spelling.format(day) for day in (12, 13)]) == ["2021-03-12", "2021-03-13"]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("date", ["44268", "44269.75"], ["2021-03-13", "2021-03-14"]),
        ("Datum", ["03.04.2021"], ["2021-04-03"]),
        ("date (mm/dd/yyyy)", ["03/04/2021"], ["2021-03-04"]),
        ("Year;Month;Day", ["2021;Mar;4"], ["2021-03-04"]),
        ("year;month", ["2020;12", "2021;1"], ["2020-12-01", "2021-01-01"]),
        ("month", ["2021-03"], ["2021-03-01"]),
        ("period", ["March 2021", "May 2021"], ["2021-03-01", "2021-05-01"]),
        ("week", ["2021-W01"], ["2021-01-04"]),
        ("semaine", ["2021-S01"], ["2021-01-04"]),
        ("year_week", ["2015-53", "2016-01"], ["2015-12-28", "2016-01-04"]),
        ("year_week", ["2014-52", "2015-01"], ["2014-12-22", "2014-12-29"]),
        ("epiweek", ["202101"], ["2021-01-03"]),
        ("YEAR;WEEK", ["2014;53", "2015;1", "Total;54"], ["2014-12-28", "2015-01-04"]),
        ("MMWR Year;MMWR Week", ["2021;1"], ["2021-01-03"]),
        ("ISO_YEAR;ISO_WEEK", ["2021;1"], ["2021-01-04"]),
        ("Meldejahr;Meldewoche", ["2021;1"], ["2021-01-04"]),
        ("week_end;week_start", ["2021-01-10;2021-01-04", "2021-01-17;2021-01-11"], ["2021-01-04", "2021-01-11"]),
        ("updated;onset", ["2022-01-01;2021-01-04", "2022-01-01;2021-01-05"], ["2021-01-04", "2021-01-05"]),
        ("t", ["0.5", "0", "7"], [0, 0.5, 7]),
        ("year", ["1990", "1991"], [1990, 1991]),
    ],
)
def test_time_columns_are_found(times, header, cells, expected):
    assert times(header, cells) == expected


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("date", ["03/04/2021", "04/04/2021"], "line 2.*2021-03-04 or 2021-04-03.*--dates"),
        ("date", ["13/04/2021", "14/04/2021", "04/15/2021"], "line 4.*read day-first"),
        ("date", ["2021-02-28", "2021-02-30"], "line 3.*'2021-02-30' is not a date"),
        ("date", ["4 March", "5 March"], "'4 March' is not a date"),
        ("week", ["2021-W52", "2021-W53"], "line 3.*2021 has no ISO week 53"),
        ("week", ["51", "52", "1"], "line 4.*no column gives the year"),
        ("onset;report", ["2021-01-01;2021-01-03", "2021-01-02;2021-01-09"], "'onset', 'report'.*--time"),
    ],
)
def test_doubts_and_faults_are_named(times, header, cells, message):
    with pytest.raises(InputError, match=message):
        times(header, cells)


def test_options_settle_doubts(times):
    assert times("date", ["03/04/2021"], dates="day-first") == ["2021-04-03"]
    assert times("date", ["03/04/2021"], dates="month-first") == ["2021-03-04"]
    assert times("date", ["7", "61"], dates="serial") == ["1900-01-07", "1900-03-01"]
    assert times("t", ["44268"], dates="numbers") == [44268]
    assert times("a;b", ["2021;1"], time="a,b", weeks="mmwr") == ["2021-01-03"]
    assert times("year;week", ["2021;1"], time="week", weeks="iso") == ["2021-01-04"]


@pytest.mark.parametrize(
    ("header", "cell", "expected", "message"),
    [
        ("year;week", "2021;1", "2021-01-04", "read as ISO weeks.*--weeks"),
        ("period", "2021-03", "2021-03-01", "read as a month"),
        ("date", "31/12/68", "2068-12-31", "century"),
        ("place", "here", 0, "no time column"),
    ],
)
def test_assumptions_are_reported(times, header, cell, expected, message):
    with pytest.warns(SojournWarning, match=message):
        assert times(header, [cell]) == [expected]


def test_rows_left_out_still_settle_the_order(read):
    text = "date,area,n\n03/04/2021,a,1\n13/04/2021,b,2\n"
    assert read(text, column="n", where={"area": "a"}) == {"2021-04-03": 1}


def test_a_week_goes_with_the_year_of_its_own_system(times):
    header, cells = "ISO_YEAR;ISO_WEEK;MMWR_YEAR;MMWR_WEEK", ["2015;53;2016;1"]
    assert times(header, cells) == ["2015-12-28"]
    assert times(header, cells, time="MMWR_WEEK") == ["2016-01-03"]
