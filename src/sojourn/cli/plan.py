"""`sojourn plan`: the least costly parameters that meet constraints."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sojourn.cli.options import (
    FitOption,
    JsonOption,
    ModelArgument,
    ReportOption,
    RtolOption,
    SetOption,
    Texts,
    UntilOption,
    changes_of,
    end_time,
    ranges,
)

if TYPE_CHECKING:
    from sojourn.api.plan import Plan


def plan(
    model: ModelArgument,
    vary: Annotated[list[str], Option(metavar="NAME=LOW:HIGH", help="A parameter to choose. Repeatable.")],
    minimize: Annotated[
        str, Option(metavar="EXPR", help="Of parameters, R0, doses, infections, peak(X), final(X), disease_free(X).")
    ],
    subject_to: Annotated[Texts, Option(metavar="INEQUALITY", help='A constraint, as "R0 <= 1". Repeatable.')] = None,
    until: UntilOption = None,
    fit: FitOption = None,
    probability: Annotated[
        float | None, Option(metavar="P", help="The share of the fit's draws in which each constraint must hold.")
    ] = None,
    rtol: RtolOption = 1e-8,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the trade-off between the parameters.")] = None,
    report: ReportOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Minimise an expression over ranges of parameters, under constraints on R0, a peak or a budget."""
    from sojourn.api.plan import NoPlan, plan

    def show(result: "Plan") -> None:
        print(json.dumps(result.to_dict(), indent=1, allow_nan=False) if as_json else result)

    try:
        result = plan(
            model,
            ranges(vary),
            minimize=minimize,
            subject_to=subject_to or [],
            until=end_time(until),
            fit=fit,
            probability=probability,
            rtol=rtol,
            plot=plot,
            report=report,
            set=changes_of(settings),
        )
    except NoPlan as error:
        show(error.nearest)
        raise
    show(result)
