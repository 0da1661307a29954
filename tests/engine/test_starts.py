"""The three kinds of initial condition, age profiles, and counts."""

import numpy as np
import pytest
from building import error, flow, model
from scipy import integrate, stats

import sojourn as sj


@pytest.mark.parametrize(
    ("after", "law", "top"),
    [
        ("gamma(5, 3)", stats.gamma(3, 0, 5 / 3), 150),
        ("lognormal(1.5, 0.5)", stats.lognorm(0.5, 0, np.exp(1.5)), 150),
        ("uniform(2, 8)", stats.uniform(2, 6), 8),
    ],
)
def test_a_density_leaves_by_the_law_given_its_age(after, law, top):
    run = sj.simulate(
        model({"A": {"density": "exp(-0.3 * age)"}, "B": 0}, flow("A", "B", after=after)), until=7, every=1
    )

    def remaining(t):
        def people(a):
            return np.exp(-0.3 * a + law.logsf(a + t) - law.logsf(a))

        return integrate.quad(people, 0, top - t, points=[p for p in (2 - t, 2) if 0 < p < top - t] or None)[0]

    expected = np.array([remaining(t) for t in run.t])
    assert error(run["A"], expected) < 1e-7
    assert error(run["B"], expected[0] - expected) < 1e-6


@pytest.mark.parametrize(
    ("exits", "mean"),
    [
        ([{"after": "fixed(4)"}, {"rate": 0.1}], 10 * (1 - np.exp(-0.4))),
        ([{"after": "lognormal(1, 1.2)"}], np.exp(1.72)),
        ([{"rate": "0.02 * age"}], np.sqrt(np.pi) * 5),
        ([{"rate": 1e-4}], 1e4),
    ],
)
def test_a_past_inflow_equal_to_the_present_one_is_a_steady_state(exits, mean):
    steady = model({"A": {"past_inflow": 2}}, flow(None, "A", total=2), *(flow("A", None, **one) for one in exits))
    assert sj.simulate(steady, until=300)["A"] == pytest.approx(2 * mean, rel=1e-8)


def test_a_past_inflow_is_not_thinned_by_exits_that_read_the_state():
    start = {"A": {"past_inflow": "where(t > -3, n, 0)"}}
    thinned = model(
        start, flow("A", None, rate="A"), flow("A", None, after="fixed(9)"), n={"at": [-9, -1], "values": [1, 5]}
    )
    run = sj.simulate(thinned, until=5)
    assert error(run["A"], 7 / (1 + 7 * run.t)) < 1e-8


@pytest.mark.parametrize(
    ("start", "after", "message"),
    [
        ({"density": "1"}, "gamma(5, 2)", "infinitely many"),
        ({"past_inflow": "exp(-t)"}, "gamma(5, 2)", "past_inflow"),
        ({"density": "1 - age"}, "fixed(3)", "negative at age 1"),
        ({"density": "exp(-age / 9)"}, "weibull(8, 3)", "nobody reach"),
    ],
)
def test_an_impossible_start_is_refused(start, after, message):
    with pytest.raises(sj.InputError, match=f"compartment 'A'.*{message}"):
        sj.simulate(model({"A": start}, flow("A", None, after=after)))


@pytest.mark.parametrize(
    ("exit", "survival"),
    [
        ({"after": "fixed(6.1)"}, lambda a, t: a < 6.1),
        ({"after": "gamma(4, 2)"}, lambda a, t: stats.gamma(2, 0, 2).sf(a)),
        ({"rate": 0.2}, lambda a, t: np.exp(-0.2 * a)),
        ({"rate": "0.01 * t * (age > 3)"}, lambda a, t: np.exp(-0.005 * (t**2 - (t - np.maximum(a - 3, 0)) ** 2))),
    ],
)
def test_the_age_profile_is_the_inflow_thinned_by_survival(exit, survival):
    run = sj.simulate(model({"A": 0}, flow(None, "A", total="2 + sin(t)"), flow("A", None, **exit)), until=30, every=2)
    t, ages = run.t[:, None], np.arange(0, 25, 0.5)
    assert error(run.density("A", ages), (ages <= t) * (2 + np.sin(t - ages)) * survival(ages, t)) < 1e-7


def test_the_age_profile_warns_of_people_who_share_one_age():
    run = sj.simulate(model({"A": 1}, flow("A", None, after="fixed(3)")), until=5)
    with pytest.warns(sj.SojournWarning, match="one instant"):
        assert not run.density("A", [0, 1, 2]).any()


def test_counts_are_differences_that_keep_their_digits():
    decay = model(
        {"A": 1e9, "B": 5},
        flow("A", "B", rate=1, name="moves"),
        derived={"daily": "count(moves)", "all": "cumulative(inflow(B))", "now": "inflow(B)"},
    )
    run = sj.simulate(decay, until=60, every=1)
    assert run["daily"] == pytest.approx(np.append(0, -np.diff(1e9 * np.exp(-run.t))), rel=1e-6, abs=0)
    assert error(run["all"], -1e9 * np.expm1(-run.t)) < 1e-8
    assert error(run["now"], 1e9 * np.exp(-run.t)) < 1e-7
    assert error(run.evaluate("weighted(A, age)"), 1e9 * run.t * np.exp(-run.t)) < 1e-7


def test_a_run_as_a_dataset_has_its_groups_and_dates():
    decay = model(
        {"A": [1, 2]},
        flow("A", None, rate=1),
        derived={"everyone": "sum(A)"},
        groups=["young", "old"],
        simulation={"start": "2021-01-01"},
    )
    dataset = sj.simulate(decay, until=2, every=1).to_xarray()
    assert dataset["A"].sel(group="old").to_numpy() == pytest.approx(2 * np.exp(-np.arange(3)), rel=1e-7)
    assert dataset["everyone"].dims == ("t",)
    assert str(dataset["date"].to_numpy()[-1]).startswith("2021-01-03")
