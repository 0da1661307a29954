"""Summaries for notebooks. They bring no styles, so they take the notebook's own."""

from collections.abc import Mapping
from typing import Any

from sojourn.engine.trajectory import Trajectory
from sojourn.views.answer import answer_from_analysis
from sojourn.views.markup import tag
from sojourn.views.report import results
from sojourn.views.report.studies import fit_findings


def _summary(title: str, *body: Any) -> str:
    # The classes keep a notebook from reading a pair of dollar signs as mathematics.
    return str(tag("div", tag("p", tag("b", title)), body, class_="tex2jax_ignore mathjax_ignore"))


def run_html(run: Trajectory) -> str:
    extent = f"{len(run.t)} times{'; compartments are added over groups' if run.model.groups else ''}."
    return _summary(f"Run of {run.model.name}", tag("p", extent), results.extremes(run))


def analysis_html(analysis: Mapping[str, Any]) -> str:
    answer = answer_from_analysis(analysis).html()
    return _summary(analysis["model"], answer, results.reproduction(analysis), results.steady_states(analysis))


def fit_html(fit: Mapping[str, Any]) -> str:
    return _summary(f"Fit of {fit['model']}", fit_findings(fit))
