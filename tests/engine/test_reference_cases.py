"""Trajectories that were computed independently, by collocation or an extrapolated trapezoid rule."""

import numpy as np
import pandas as pd
import pytest
from building import SHARED, error, needs_shared

import sojourn as sj

# The references themselves are good to this.
REFERENCE_ERROR = 2e-8


@needs_shared("cases")
@pytest.mark.parametrize("case", sorted(SHARED.glob("cases/*/*.toml")), ids=lambda path: path.stem)
def test_the_tolerance_is_kept(case):
    expected = pd.read_csv(case.with_suffix(".csv"), index_col="t")
    for rtol in (1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12):
        found = sj.simulate(case, rtol=rtol).to_pandas()
        assert found.index.tolist() == expected.index.tolist()
        assert found.min(axis=None) >= 0
        for name, values in expected.items():
            assert error(found[name].to_numpy(), values.to_numpy()) < max(10 * rtol, REFERENCE_ERROR), (name, rtol)


def test_a_wave_returns_from_a_trough_of_twenty_orders():
    waves = sj.Model(
        flows=[
            {"to": "S", "total": 600},
            {"from": ["S", "I", "R"], "rate": 1e-5},
            {"from": "S", "to": "I", "rate": "I / (S + I + R)"},
            {"from": "I", "to": "R", "rate": 0.25},
            {"from": "R", "to": "S", "after": "fixed(200)"},
        ],
        compartments={"S": 59_999_999, "I": 1, "R": 0},
    )
    run = sj.simulate(waves, until=700, every=2)
    assert np.log10(run["I"].max() / run["I"].min()) > 19
    assert run["I"][[100, 150, 350]] == pytest.approx(
        [1.8080144798e-10, 6433122.3935, 3.2206747002e-07], rel=1e-6, abs=0
    )
