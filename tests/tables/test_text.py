import gzip

import pytest

from sojourn.errors import InputError, SojournWarning
from sojourn.tables.text import read_text

TEXT = "région,cas\nÎle-de-France – Süd,12\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_endings(write, encoding, ending):
    assert read_text(write(TEXT.replace("\n", ending), encoding), limit=1000) == TEXT


def test_a_guessed_code_page_is_reported_and_can_be_named(write):
    text = "область,число случаев\nМосковская область,12\nНижегородская область,7\n"
    path = write(text, "cp1251")
    with pytest.warns(SojournWarning, match="cp1251"):
        assert read_text(path, limit=1000) == text
    assert read_text(path, limit=1000, encoding="cp1251") == text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"x" * 101, {}, "limit of 100 bytes"),
        (gzip.compress(b"a,b", mtime=0), {}, "gzip archive"),
        (b"a,b\n1,\x002\n" * 5, {}, "line 2 holds binary data"),
        (b"a\n\xe9", {"encoding": "utf-8"}, "line 2: this is not utf-8"),
        (b"a", {"encoding": "klingon"}, "not an encoding"),
    ],
)
def test_refusals(write, content, options, message):
    with pytest.raises(InputError, match=message):
        read_text(write(content), limit=100, **options)


def test_a_folder_or_no_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, limit=100)
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv", limit=100)
