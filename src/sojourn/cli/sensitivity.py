"""`sojourn sensitivity`: which parameters an outcome depends on most."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from sojourn.cli import options
from sojourn.cli.sweep import PlotOption, SchedulerOption, SummaryOption, WorkersOption, figure_beside


def sensitivity(
    model: options.ModelArgument,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME[=LOW:HIGH]", help="Repeatable. [default: all that have a range and aren't set]"),
    ] = None,
    summary: SummaryOption = None,
    method: Annotated[str, Option(metavar="sobol|morris", help="Shares of variance, or a cheaper ranking.")] = "sobol",
    samples: Annotated[
        int | None, Option(metavar="N", help="More give narrower intervals. [default: 1024, or 100 for morris]")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same result.")] = 0,
    out: Annotated[Path | None, Option(metavar="FILE", help="A .nc or .csv file for the indices.")] = None,
    plot: PlotOption = None,
    until: options.UntilOption = None,
    every: options.EveryOption = None,
    rtol: options.RtolOption = 1e-8,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    settings: options.SetOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Rank the parameters by their effect on the peak and the final size, or on other summaries."""
    from sojourn.api.sensitivity import sensitivity
    from sojourn.views.sensitivity_text import describe_indices, indices_as_dict

    loaded = options.load_model(model, settings)
    fixed = [options.assignment(setting, "--set")[0] for setting in settings or []]
    indices = sensitivity(
        loaded,
        options.ranges(vary) if vary else None,
        summary=summary,
        method=method,
        samples=samples,
        seed=seed,
        out=out,
        plot=plot or (out and figure_beside(out)),
        until=options.end_time(until),
        every=every,
        rtol=rtol,
        workers=workers,
        scheduler=scheduler,
        set={name: loaded.parameters[name] for name in fixed},
    )
    print(json.dumps(indices_as_dict(indices), indent=1, allow_nan=False) if as_json else describe_indices(indices))
