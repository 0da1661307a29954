"""The benchmarks' delay equations are the same models as those that Sojourn is timed on."""

from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["seir_renewing", "sis_saturating", "trough"])
def test_scipy_by_the_method_of_steps_agrees_with_simulate(name, monkeypatch):
    # The benchmarks are not installed with the package.
    monkeypatch.syspath_prepend(Path(__file__).parent.parent)
    from benchmarks import cases
    from benchmarks.accuracy import error
    from benchmarks.peers import steps
    from benchmarks.peers.equations import PROBLEMS

    assert error(cases.solve(name, 1e-10), steps.reference(PROBLEMS[name])) < 1e-8
