"""Separators, titles, notes, and workbooks."""

import datetime

import openpyxl
import pytest

from sojourn.errors import InputError, SojournWarning
from sojourn.tables.table import MAX_BYTES

CLEAN = "date,cases\n2021-03-13,1.5\n2021-03-14,1200\n"
EXPECTED = {"2021-03-13": 1.5, "2021-03-14": 1200}


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   "),
        CLEAN.upper(),
        CLEAN.replace("\n", ",,\n\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Cases, by day\nDate;Cases\n13.03.2021;1,5\n14.03.2021;1.200\nSource: ministry, 2021\n",
        "Cases\n\n" + CLEAN + "\n* provisional\n1,Counts may be revised\nData as of 15 March, 2021\n",
        "Indicator,cases\nUpdated,2021-03-15\n\n" + CLEAN + "Updated:,2021-03-15\n",
        CLEAN + "Total,1201.5\n",
        "# made by a script\n# " + CLEAN,
        "date,cases\n,per day\n2021-03-13,1.5\ndate,cases\nSecond week\n2021-03-14,1200\n",
        "date,cases\n#date,#affected\n2021-03-14,1200\n2021-03-13,1.5\n",
        ",cases\n2021-03-13,1.5\n2021-03-14,1200\n",
        ',date,cases,note\n0,2021-03-13,1.5,"two\nlines; or, so"\n1,2021-03-14,1200,a;b\n',
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(read, text):
    assert read(text, column="cases") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows of numbers"),
        ("date,case\n2021-03-13,1\n", "line 1: there is no column 'cases'. Did you mean 'case'"),
        ("date,cases,cases\n2021-03-13,1,2\n", "columns 2 and 3 are each named"),
        (CLEAN + "2021-03-15,1,300\n", "line 4 has 3 cells, but line 1 has 2"),
        (CLEAN + "2021-03-15,pending\n", "line 4, column 'cases': 'pending' is not a number"),
        (CLEAN + "15 Marhc 2021,7\n", "line 4, column 'date': '15 Marhc 2021' is not a date"),
        ("date,cases\n2021-03-12,<5\n2021-03-13,7\n2021-03-14,9\n", "line 2.*'<5' is not a number.*--missing"),
        ('date,cases,note\n2021-03-13,1,"oh\n2021-03-14,2,\n', "line 2: a quotation mark is not closed"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04 cut short", "can't be opened as a workbook"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, column="cases")


def test_a_short_row_is_reported(read):
    with pytest.warns(SojournWarning, match="line 4, have fewer than 2 cells"):
        assert read(CLEAN + "2021-03-15\n") == EXPECTED | {"2021-03-15": None}


def test_a_file_past_the_limit_is_refused(read, tmp_path):
    path = tmp_path / "large.csv"
    with path.open("wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read(path)


@pytest.mark.parametrize("text", ["0.5\n2\n", "0.5,2\n", "cases\n0,5\n2,0\n", "0,5\n2\n", "0,5;2"])
def test_a_single_row_or_column_is_numbered(read, text):
    assert read(text) == {0: 0.5, 1: 2}


def test_gaps_in_a_single_column_keep_their_place(read):
    assert read("cases\nNA\n4\nNA\n6\n") == {0: None, 1: 4, 2: None, 3: 6}
    with pytest.warns(SojournWarning, match="line 2 is empty and skipped"):
        assert read("A title\n\n4\n6\n") == {0: 4, 1: 6}
    with pytest.warns(SojournWarning, match="line 3 is empty"):
        assert read("4\n5\n\n6\n") == {0: 4, 1: 5, 2: None, 3: 6}


def test_without_a_header_a_column_is_a_position(read):
    text = "2021-03-13,1,2\n2021-03-14,3,4\n"
    assert read(text, column=3) == {"2021-03-13": 2, "2021-03-14": 4}
    with pytest.raises(InputError, match="no header"):
        read(text, column="cases")


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the cases"])
    sheet = book.create_sheet("Daily")
    for row in (["Table 1"], [], [None, "Area", "Date", "Cases"]):
        sheet.append(row)
    sheet.append([None, "North", datetime.datetime(2021, 3, 13, 18), 1.234])
    sheet.append([None, None, 44269, 1200])
    sheet.merge_cells("B4:B5")
    return book


def saved(book, folder):
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_a_workbook_with_notes_serial_dates_and_merged_labels(read, book, tmp_path):
    found = read(saved(book, tmp_path), column="cases", where={"area": "north"})
    assert found == {"2021-03-13": 1.234, "2021-03-14": 1200}


def test_two_likely_sheets_need_a_choice(read, book, tmp_path):
    book.copy_worksheet(book["Daily"])["D5"] = 7
    path = saved(book, tmp_path)
    with pytest.raises(InputError, match=r"Daily, Daily Copy.*--sheet"):
        read(path, column="cases")
    assert read(path, column="cases", sheet="daily copy")["2021-03-14"] == 7
    with pytest.raises(InputError, match="Did you mean 'Daily'"):
        read(path, column="cases", sheet="dayly")


def test_a_far_off_cell_is_refused_before_the_sheet_is_loaded(read, book, tmp_path):
    book["Daily"]["ZZ40000"] = "stray"
    with pytest.raises(InputError, match="stray cells"):
        read(saved(book, tmp_path), column="cases")


def test_two_whole_numbers_are_not_one_with_a_decimal_comma(read):
    assert read("day,cases\n1,5\n2,\n3,120\n") == {1: 5, 2: None, 3: 120}


def test_a_heading_over_two_columns_is_not_taken_for_the_first(read):
    with pytest.raises(InputError, match="no column 'Cases'"):
        read(",Cases,\ndate,M,F\n2021-03-01,1,2\n2021-03-02,3,4\n", column="Cases")


def test_labels_that_look_like_notes_are_kept(read):
    text = "what,day,n,more\nCases: new,0,1,5\n#2,1,2,6\nCases: new,2,3,\n(c) 2021\n"
    assert read(text, column="n") == {0: 1, 1: 2, 2: 3}


def test_a_label_on_the_first_row_of_a_block_only_is_reported(read):
    with pytest.warns(SojournWarning, match="only the first row of each block"):
        read("area,day,n\na,0,1\n,1,2\nb,0,3\n,1,4\n", where={"area": "a"})
