from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli.options import EveryOption, ModelArgument, RtolOption, SetOption, UntilOption, end_time, load_model


def run(
    model: ModelArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write in.")] = Path("results"),
    until: UntilOption = None,
    every: EveryOption = None,
    rtol: RtolOption = 1e-8,
    settings: SetOption = None,
) -> None:
    """Simulate and analyse a model, print a summary, and write the results."""
    from sojourn.api.run import run

    outcome = run(load_model(model, settings), out=out, until=end_time(until), every=every, rtol=rtol)
    print(f"{outcome}\n\nWrote {', '.join(map(str, outcome.files))}")
