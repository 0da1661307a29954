"""`sojourn reproduce`: the papers' figures and printed values."""

from itertools import groupby
from pathlib import Path
from typing import Annotated

from typer import Option


def reproduce(out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures and the table.")]) -> None:
    """Redraw the five papers' figures, and compare their printed values with computed ones."""
    from sojourn.api import reproduce as api

    result = api.reproduce(out=out)
    for paper, comparisons in groupby(result.comparisons, lambda item: item.paper):
        print(paper)
        for item in comparisons:
            values = f"printed {item.printed:<7} computed {item.computed:<9.6f}"
            print(f"  {item.where:<16} {item.quantity:<10} {values} {'agrees' if item.agrees else 'differs'}")
    print(f"Wrote {len(result.files)} files to {out}. comparison.md there gives the reason for each difference.")
