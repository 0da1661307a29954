"""Writing results: whole files or none, and CSV that a spreadsheet opens safely."""

import csv
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from sojourn.errors import InputError


@contextmanager
def staged_files(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only once all of them are written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".sojourn-", dir=folder))
        try:
            yield stage
            written = sorted(stage.iterdir())
            for file in written:
                if (folder / file.name).is_dir():
                    raise InputError(f"{folder / file.name} is a folder. Move it, or write somewhere else.")
            for file in written:
                os.replace(file, folder / file.name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(f"Can't write to {folder}: {error.strerror or error}. Choose another folder.") from error


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is written."""
    with staged_files(path.parent) as stage:
        yield stage / path.name


def inert(text: str) -> str:
    """The text, with a leading apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write floats at full precision, None as an empty cell, and text so that it stays text."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([inert(name) for name in header])
    writer.writerows([inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
