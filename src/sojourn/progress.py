"""A progress bar on standard error."""

import shutil
import sys
from time import monotonic
from typing import Self

# Short jobs show nothing, and a log file gets few lines.
_FIRST_DRAWN, _REDRAWN, _LOGGED = 0.5, 0.1, 30.0
_CELLS = 24


class Progress:
    """Counts work done. A terminal gets a bar, which is erased at the end, and anything else a line every 30 seconds.

    Use it as a context manager. `done` is the work that an earlier run finished.
    """

    def __init__(self, label: str, total: int, *, done: int = 0) -> None:
        self._label, self._total, self._done, self._done_before = label, total, done, done
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._began = monotonic()
        self._due = self._began + (_FIRST_DRAWN if self._on_terminal else _LOGGED)
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            _write(f"\r{' ' * self._width}\r")

    def advance(self, count: int = 1, note: str = "") -> None:
        """Count more work as done. The note is shown after the figures."""
        self._done += count
        now = monotonic()
        if now < self._due:
            return
        self._due = now + (_REDRAWN if self._on_terminal else _LOGGED)
        figures = ", ".join(filter(None, (f"{self._done:,} of {self._total:,}", note, self._time_left(now))))
        if not self._on_terminal:
            _write(f"{self._label}: {figures}\n")
            return
        filled = "#" * min(_CELLS * self._done // max(self._total, 1), _CELLS)
        line = f"{self._label} [{filled:<{_CELLS}}] {figures}"[: shutil.get_terminal_size().columns - 1]
        _write(f"\r{line:<{self._width}}")
        self._width = len(line)

    def _time_left(self, now: float) -> str:
        if not self._done_before < self._done < self._total:
            return ""
        seconds = (now - self._began) * (self._total - self._done) / (self._done - self._done_before)
        return f"{seconds:.0f} s left" if seconds < 120 else f"{seconds / 60:.0f} min left"


def _write(text: str) -> None:
    if sys.stderr is not None:
        print(text, end="", file=sys.stderr, flush=True)
