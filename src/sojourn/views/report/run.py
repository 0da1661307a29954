"""The report of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn.engine.trajectory import Trajectory
from sojourn.views.answer import answer_from_analysis
from sojourn.views.cautions import without_origin
from sojourn.views.markup import Html, join, paragraphs, tag
from sojourn.views.report import results
from sojourn.views.report.document import model_sections, page, run_again
from sojourn.views.report.levers import levers
from sojourn.views.summary import describe_peak


def run_report(run: Trajectory, analysis: Mapping[str, Any], cautions: Sequence[str], every: float | None) -> str:
    """`analysis` is in its JSON form, or `{"error": why}`. `every` is the option as it was given."""
    model = run.model
    if "error" in analysis:
        analysis = {"error": without_origin(model, analysis["error"])}
    spacing = "" if every is None else f" --every {float(every)!r}"
    return page(
        model.name,
        answer_from_analysis(analysis).html(),
        paragraphs([describe_peak(run)]),
        paragraphs((without_origin(model, text) for text in cautions), "caution"),
        levers(model, analysis),
        model_sections(model),
        tag("h2", "Trajectories"),
        results.trajectories(run),
        results.extremes(run),
        results.age_profiles(run),
        "error" not in analysis and _long_run(analysis),
        run_again(model, f"sojourn run model.toml --until {float(run.t[-1])!r}{spacing} --rtol {run.rtol!r}"),
    )


def _long_run(analysis: Mapping[str, Any]) -> Html:
    return join(
        tag("h2", "The periodic state" if analysis["period"] else "Steady states and roots"),
        results.reproduction(analysis),
        results.steady_states(analysis),
        results.roots(analysis),
    )
