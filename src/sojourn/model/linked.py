"""Parameters that link to a data file, read into the inline form that they stand for."""

import datetime
from pathlib import Path
from typing import Any


def inline(entry: Any, folder: Path, groups: tuple[str, ...], start: datetime.date | None) -> Any:
    return entry
