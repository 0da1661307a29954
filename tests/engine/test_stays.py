"""Waiting times, against SciPy's laws, closed forms and chains of ordinary compartments."""

import numpy as np
import pytest
from building import error, flow, model, population, protected_sir
from scipy import integrate, stats

import sojourn as sj

TIMES = np.linspace(0, 30, 121)


def truncated(law, upto):
    return lambda t: 1 - law.cdf(np.minimum(t, upto)) / law.cdf(upto)


SURVIVAL = {
    "fixed(7.1)": lambda t: (t < 7.1) * 1.0,
    "fixed(5, shift=2)": lambda t: (t < 7) * 1.0,
    "uniform(2, 9)": stats.uniform(2, 7).sf,
    "uniform(0, high=9)": stats.uniform(0, 9).sf,
    "uniform(4.1, 4.1)": lambda t: (t < 4.1) * 1.0,
    "uniform(4.1, 4.1001)": stats.uniform(4.1, 1e-4).sf,
    "exponential(mean=4)": stats.expon(0, 4).sf,
    "exponential(4, shift=3)": stats.expon(3, 4).sf,
    "exponential(4, upto=6)": truncated(stats.expon(0, 4), 6),
    "gamma(mean=6, shape=2.5)": stats.gamma(2.5, 0, 2.4).sf,
    "gamma(mean=6, sd=3)": stats.gamma(4, 0, 1.5).sf,
    "gamma(6, 0.5)": stats.gamma(0.5, 0, 12).sf,
    "gamma(6, 0.15)": stats.gamma(0.15, 0, 40).sf,
    "gamma(6, 0.5, shift=2.1)": stats.gamma(0.5, 2.1, 12).sf,
    "gamma(mean=6, sd=0.01)": stats.gamma(360_000, 0, 1 / 60_000).sf,
    "gamma(mean=6, shape=3, shift=1, upto=9)": truncated(stats.gamma(3, 1, 2), 9),
    "gamma(mean=1e-5, shape=2)": stats.gamma(2, 0, 5e-6).sf,
    "lognormal(meanlog=1.5, sdlog=0.4)": stats.lognorm(0.4, 0, np.exp(1.5)).sf,
    "lognormal(0, 2.5)": stats.lognorm(2.5).sf,
    "lognormal(mean=5, sd=5)": stats.lognorm(np.sqrt(np.log(2)), 0, 5 / np.sqrt(2)).sf,
    "weibull(shape=0.6, scale=5)": stats.weibull_min(0.6, 0, 5).sf,
    "weibull(12, 5)": stats.weibull_min(12, 0, 5).sf,
    "density(age * (10 - age), 0, 10)": stats.beta(2, 2, 0, 10).sf,
    "density(7 * (3 - abs(age - 5)), 2, 8)": stats.triang(0.5, 2, 6).sf,
    "density(1 / sqrt(age), 0, 4)": stats.beta(0.5, 1, 0, 4).sf,
    "density(exp(-((age - 20) / 0.05)^2 / 2), 0, 100)": stats.norm(20, 0.05).sf,
}


@pytest.mark.parametrize("law", SURVIVAL)
def test_a_starting_cohort_leaves_by_its_law(law):
    run = sj.simulate(model({"A": 3, "B": 0}, flow("A", "B", after=law)), times=TIMES)
    assert error(run["A"], 3 * SURVIVAL[law](TIMES)) < 1e-7
    assert error(run["B"], 3 - 3 * SURVIVAL[law](TIMES)) < 1e-7


@pytest.mark.parametrize("law", SURVIVAL)
def test_a_steady_inflow_fills_a_stay_by_its_law(law):
    fed = model({"A": 0, "B": 0}, flow(None, "A", total=2), flow("A", "B", after=law))
    run = sj.simulate(fed, times=TIMES[::20])
    marks = [1e-6, 1e-5, 1e-4, 1e-3, 2, 2.1, 3, 4, 4.1, 4.1001, 5, 5.9, 6, 6.1, 7, 7.1, 8, 9, 19.5, 20, 20.5]
    expected = [
        2 * integrate.quad(SURVIVAL[law], 0, t, points=[m for m in marks if m < t] or None, epsabs=1e-13, limit=400)[0]
        for t in run.t
    ]
    assert error(run["A"], expected) < 1e-7
    assert error(population(run), 2 * run.t) < 1e-7


@pytest.mark.parametrize("law", [law for law in SURVIVAL if law != "exponential(mean=4)"])
def test_renewal_through_any_law_conserves_people(law):
    loop = model({"S": 1, "P": 1}, flow("S", "P", rate=0.3), flow("P", {"P": 0.7, "S": 0.3}, after=law))
    run = sj.simulate(loop, until=80, every=0.37)
    assert np.abs(population(run) - 2).max() < 1e-6
    assert run["P"].min() >= 0


@pytest.mark.parametrize("shape", [1, 2, 5])
def test_a_gamma_stay_equals_its_chain_of_ordinary_compartments(shape):
    stages = [f"P{k}" for k in range(shape)]
    chain = model(
        {"S": 0.99, "I": 0.01, "R": 0} | dict.fromkeys(stages, 0),
        flow(None, "S", total=0.002),
        flow("S", "I", rate="0.5 * I"),
        flow("I", "R", rate=0.1),
        flow("S", "P0", rate=0.01),
        *(flow(a, b, rate=shape / 30) for a, b in zip(stages, [*stages[1:], {"P0": 0.6, "S": 0.4}], strict=True)),
        flow(["S", "I", "R", *stages], None, rate=0.002),
    )
    expected = sj.simulate(chain, until=3000, every=5, rtol=1e-11)
    run = sj.simulate(protected_sir(after=f"gamma(mean=tau, shape={shape})"), until=3000, every=5)
    assert error(run["P"], sum(expected[stage] for stage in stages)) < 1e-7
    assert np.abs(run["I"] / expected["I"] - 1).max() < 1e-6


def test_competing_waits_and_rates_share_the_exits():
    race = model(
        {"A": 1, "B": 0, "C": 0, "D": 0, "E": 0},
        flow("A", "B", after="gamma(5, 3)"),
        flow("A", "C", after="uniform(2, 12)"),
        flow("A", "D", after="fixed(6)"),
        flow("A", "E", rate="0.02 * age"),
    )
    gamma, uniform = stats.gamma(3, 0, 5 / 3), stats.uniform(2, 10)

    def leaving(by, other):
        return integrate.quad(lambda a: by(a) * other(a) * np.exp(-0.01 * a * a), 0, 6, points=[2])[0]

    final = sj.simulate(race, until=10).to_pandas().iloc[-1]
    assert final["A"] == 0
    assert final["B"] == pytest.approx(leaving(gamma.pdf, uniform.sf), rel=1e-8)
    assert final["C"] == pytest.approx(leaving(uniform.pdf, gamma.sf), rel=1e-8)
    assert final["D"] == pytest.approx(gamma.sf(6) * uniform.sf(6) * np.exp(-0.36), rel=1e-8)


def test_stays_in_series_add_up():
    series = model(
        {"A": 1, "B": 0, "C": 0, "D": 0},
        flow("A", "B", after="gamma(1.2, 0.6)"),
        flow("B", "C", after="fixed(3.3)"),
        flow("C", "D", after="gamma(3.4, 1.7)"),
    )
    assert error(sj.simulate(series, times=TIMES)["D"], stats.gamma(2.3, 3.3, 2).cdf(TIMES)) < 1e-7


def test_shares_may_read_age():
    sorting = model(
        {"A": 1, "F": 1, "B": 0, "C": 0, "G": 0},
        flow("A", {"B": "age / 10", "C": "1 - age / 10"}, after="uniform(0, 8)"),
        flow("F", {"G": "age / 10", "C": "1 - age / 10"}, after="fixed(3)"),
    )
    run = sj.simulate(sorting, until=9)
    assert [run[name][-1] for name in "BGC"] == pytest.approx([0.4, 0.3, 1.3], rel=1e-8)


def test_a_rate_that_reads_the_state_thins_a_clocked_compartment():
    leak = flow("P", "I", rate="0.3 * beta * I")
    clocked = sj.simulate(protected_sir(leak, after="gamma(tau, 1)", start=0.2), until=400)
    ordinary = sj.simulate(protected_sir(leak, after="exponential(tau)", start=0.2), until=400, rtol=1e-11)
    assert all(error(clocked[name], ordinary[name]) < 1e-7 for name in "SIRP")


@pytest.mark.parametrize(
    "rate", ["where(age > 50, 0.5, 0) * (age < 50.2)", "0.1 * exp(-((age - 50.1) / 0.1)^2) / sqrt(pi) / 0.1"]
)
def test_a_narrow_rate_is_not_stepped_over(rate):
    run = sj.simulate(model({"A": 1, "B": 0}, flow("A", "B", rate=rate)), times=[0, 1000])
    assert run["A"][-1] == pytest.approx(np.exp(-0.1), rel=1e-8)
    assert run["B"][-1] == pytest.approx(1 - np.exp(-0.1), rel=1e-8)


def test_a_rate_that_overflows_at_ages_nobody_reaches():
    run = sj.simulate(model({"A": 1}, flow("A", None, rate="1e-4 * exp(0.1 * age)")), until=10_000, every=10)
    assert error(run["A"], np.exp(-1e-3 * np.expm1(0.1 * np.minimum(run.t, 500)))) < 1e-8


def test_a_table_of_probabilities_keeps_its_mean():
    chances = np.array([0.1, 0.2, 0.4, 0.2, 0.1])
    table = {"edges": np.arange(6) - 0.5, "values": chances}
    fed = model({"A": 0}, flow(None, "A", total=1), flow("A", None, after="table(p)"), p=table)
    assert sj.simulate(fed, until=10)["A"][-1] == pytest.approx(chances @ np.arange(5), rel=1e-8)


@pytest.mark.parametrize("shape", [0.4, 1.3])
def test_a_singular_onset_returns_through_a_fixed_stay(shape):
    onset = model(
        {"A": 1, "B": 0, "C": 0},
        flow("A", "B", after=f"gamma({4 * shape}, {shape}, shift=2)"),
        flow("B", {"B": 0.5, "C": 0.5}, after="fixed(50)"),
        derived={"u": "inflow(B)"},
    )
    run, law = sj.simulate(onset, until=400, every=0.5), stats.gamma(shape, 2, 4)
    assert error(run["C"], sum(0.5**k * law.cdf(run.t - 50 * k) for k in range(1, 9))) < 1e-7
    assert run.statistics.steps < 2500
    if shape > 1:
        # Where the onset returns, its slope is infinite and the value hangs on the rounding of the time.
        clear = (run.t < 50) | (run.t % 50 != 2)
        assert error(run["u"][clear], sum(0.5**k * law.pdf(run.t[clear] - 50 * k) for k in range(9))) < 1e-6
