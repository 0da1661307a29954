"""Fading protection, pulses, doses, series and groups, alone and together."""

import datetime

import numpy as np
import pytest
from building import error, flow, model, population, protected_sir
from scipy.integrate import quad, solve_ivp

import sojourn as sj

YEARLY = flow("S", "P", share=0.3, at={"first": 20, "every": 365})


def leak(protection):
    return flow("P", "I", rate=f"(1 - ({protection})) * beta * I", infection=True)


@pytest.mark.parametrize("after", ["fixed(tau)", "gamma(tau, 3)", "uniform(10, 50)", "exponential(tau)"])
@pytest.mark.parametrize("start", [0.2, {"past_inflow": "0.01 * exp(t / 40)"}])
def test_fading_that_is_constant_in_age_is_the_leaky_model(after, start):
    fading = sj.simulate(protected_sir(leak("0.7 + 0 * age"), YEARLY, after=after, start=start), until=800, every=3)
    leaky = sj.simulate(protected_sir(leak("0.7"), YEARLY, after=after, start=start), until=800, every=3, rtol=1e-10)
    assert all(error(fading[name], leaky[name]) < 1e-7 for name in "SIRP")


@pytest.mark.parametrize(
    "protection",
    ["where(age < 14, 0.2, where(age <= 21.5, 0.9, 0.5))", {"edges": [0, 14, 21.5, 25], "values": [0.2, 0.9, 0.5]}],
)
def test_protection_in_steps_equals_a_chain_of_fixed_stays(protection):
    table = {"ve": protection} if isinstance(protection, dict) else {}
    stepped = protected_sir(leak("ve" if table else protection), YEARLY, **table)
    chain = model(
        {"S": 0.99, "I": 0.01, "R": 0, "P": 0, "Q": 0, "W": 0},
        flow(None, "S", total=0.002),
        *(flow(name, "I", rate=f"{1 - ve} * 0.5 * I") for name, ve in zip("SPQW", (0, 0.2, 0.9, 0.5), strict=True)),
        flow("I", "R", rate=0.1),
        flow("S", "P", rate=0.01),
        flow("P", "Q", after="fixed(14)"),
        flow("Q", "W", after="fixed(7.5)"),
        flow("W", {"P": 0.6, "S": 0.4}, after="fixed(8.5)"),
        flow(list("SIRPQW"), None, rate=0.002),
        YEARLY,
    )
    run, expected = sj.simulate(stepped, until=500), sj.simulate(chain, until=500, rtol=1e-10)
    assert error(run["I"], expected["I"]) < 1e-7
    assert error(run["P"], expected["P"] + expected["Q"] + expected["W"]) < 1e-7


HAZARDS = {
    "(1 - exp(-age / 9)) * (1 + sin(t)) / 10": lambda a, t: (1 - np.exp(-a / 9)) * (1 + np.sin(t)) / 10,
    "max(age - 6, 0) * t / 900": lambda a, t: max(a - 6, 0) * t / 900,
    "(age / 20)^0.5 * t / 100": lambda a, t: (a / 20) ** 0.5 * t / 100,
    "sqrt(1 - age / 20) * t / 100": lambda a, t: (1 - a / 20) ** 0.5 * t / 100,
    "exp(-((age - 6) / 0.3)^2) * t / 30": lambda a, t: np.exp(-(((a - 6) / 0.3) ** 2)) * t / 30,
    "1 / (5 + age * t / 10)": lambda a, t: 1 / (5 + a * t / 10),
    "min(age, t / 5) / 40": lambda a, t: min(a, t / 5) / 40,
}


@pytest.mark.parametrize("rate", HAZARDS)
def test_a_rate_of_age_and_time_agrees_with_quadrature_along_characteristics(rate):
    fed = model(
        {"P": 0, "X": 0}, flow(None, "P", total=1), flow("P", "X", rate=rate), flow("P", "X", after="fixed(20)")
    )
    # A kink that moves through the ages is resolved by brute force, so that case is asked for less.
    run = sj.simulate(fed, times=[0, 13, 30], rtol=1e-5 if rate.startswith("min") else 1e-7)

    def remaining(age, t):
        kinks = [a for a in (6, (t - age) / 4) if 0 < a < age]
        return np.exp(-quad(lambda a: HAZARDS[rate](a, t - age + a), 0, age, points=kinks or None, epsabs=1e-11)[0])

    expected = [quad(remaining, 0, min(t, 20), (t,), points=[t / 5, 6], epsabs=1e-10)[0] for t in run.t[1:]]
    assert error(run["P"][1:], expected) < 10 * run.rtol
    assert error(population(run), run.t) < 10 * run.rtol


def test_a_weight_may_read_age_and_time():
    watched = model({"P": 0}, flow(None, "P", total=1), derived={"w": "weighted(P, cos(t - age))"})
    run = sj.simulate(watched, until=40)
    assert error(run["w"], np.sin(run.t)) < 1e-7


def test_fading_without_end_equals_its_two_state_form():
    """A risk that is a fading exponential at tiny exposure is carried by one more ordinary compartment."""
    fading = model(
        {"P": 1},
        flow(None, "P", total="1 + sin(t / 30)"),
        flow("P", None, rate=0.004),
        derived={"risk": "weighted(P, (1 + t / 1e4) - exp(-age / 50))"},
    )
    run = sj.simulate(fading, until=6000, every=20)

    def slopes(t, y):
        return 1 + np.sin(t / 30) - np.array([0.004, 0.024]) * y

    people, shielded = solve_ivp(slopes, (0, 6000), [1, 1], "DOP853", run.t, rtol=1e-12).y
    assert error(run["risk"], (1 + run.t / 1e4) * people - shielded) < 1e-7


def test_a_pulse_into_a_fixed_stay_leaves_as_a_pulse():
    campaign = model(
        {"S": 1, "P": 0},
        flow("S", "P", share=0.5, at=[0, 2], name="jabs"),
        flow("P", {"P": 0.5, "S": 0.5}, after="fixed(3)"),
        derived={"doses": "cumulative(inflow(P))", "given": "count(jabs)"},
    )
    run = sj.simulate(campaign, until=6, every=1)
    assert run["P"] == pytest.approx([0.5, 0.5, 0.75, 0.5, 0.5, 0.375, 0.25], rel=1e-12)
    assert run["doses"] == pytest.approx([0.5, 0.5, 0.75, 1, 1, 1.125, 1.25], rel=1e-12)
    assert run["given"] == pytest.approx([0.5, 0, 0.25, 0, 0, 0, 0], abs=1e-12)


def test_a_booster_pulse_restarts_the_clock():
    boosted = model(
        {"P": {"density": "1"}, "S": 0},
        flow("P", "S", after="fixed(10)"),
        flow("P", "P", share=0.5, at={"first": 4, "every": 100, "last": 50}),
    )
    run = sj.simulate(boosted, times=[3.0, 4, 7, 12, 14])
    assert run["P"] == pytest.approx([7, 6, 4.5, 3, 0], abs=1e-9)


def test_simultaneous_pulses_act_on_the_sizes_before_them():
    rounds = model({"S": 1, "V": 0, "W": 0}, *(flow(a, b, share=0.4, at=[1]) for a, b in ("SV", "VW", "SW")))
    assert sj.simulate(rounds, until=1).to_pandas().iloc[-1].tolist() == pytest.approx([0.2, 0.4, 0.4])
    too_many = model({"S": 1, "V": 0}, flow("S", "V", share=0.6, at=[1]), flow("S", None, share=0.6, at=[1]))
    with pytest.raises(sj.InputError, match=r"take 1\.2 of S together"):
        sj.simulate(too_many, until=2)


@pytest.mark.parametrize("clock", [[], [flow("S", None, after="fixed(1000)")], [flow("S", None, rate="0 * age * t")]])
def test_doses_past_the_eligible_take_only_arrivals_with_one_warning(clock):
    doses = model({"S": 8, "V": 0}, flow(None, "S", total="1 + t / 10"), flow("S", "V", total=3), *clock)
    with pytest.warns(sj.SojournWarning, match=r"flow 2 .*empty from t = 4\.508.* falls 12 short") as caught:
        run = sj.simulate(doses, until=40, every=0.5)
    t = run.t
    expected = np.where(t < 20, np.maximum(8 - 2 * t + t**2 / 20, 0), (t - 20) ** 2 / 20)
    assert len(caught) == 1
    assert error(run["S"], expected) < 1e-7
    assert error(population(run), 8 + t + t**2 / 20) < 1e-7


def test_a_total_is_drawn_evenly_over_ages_and_over_its_sources():
    shared = model(
        {"A": {"density": "1"}, "B": 30, "V": 0}, flow(["A", "B"], "V", total=8), flow("A", None, after="fixed(10)")
    )
    with pytest.warns(sj.SojournWarning, match="empty"):
        run = sj.simulate(shared, until=6, every=0.5)
    left = np.maximum(1 - 8 * np.log(40 / (40 - run.t)), 0)
    assert error(run["B"], 30 * left) < 1e-7
    assert error(run["A"], (10 - run.t) * left) < 1e-7


def test_second_doses_wait_for_first_doses():
    series = model(
        {"S": 10, "V": 0, "W": 0}, flow("S", "V", total=1), flow("V", "W", total=2), flow("V", None, after="fixed(50)")
    )
    with pytest.warns(sj.SojournWarning, match="empty"):
        run = sj.simulate(series, until=15, every=1)
    assert error(run["W"], np.minimum(run.t, 10)) < 1e-8
    assert run["V"].max() < 1e-8


def test_boosters_as_a_total_from_a_compartment_that_starts_empty():
    boosters = model(
        {"P": 0},
        flow(None, "P", total=1),
        flow("P", "P", total=2, name="boosters"),
        derived={"given": "cumulative(boosters)", "years": "weighted(P, age)"},
    )
    run = sj.simulate(boosters, until=20)
    assert error(run["given"], 2 * run.t) < 1e-7
    assert error(run["years"], run.t**2 / 4) < 1e-7


@pytest.mark.parametrize(("between", "expected"), [("step", [0, 2, 6, 11, 11]), ("linear", [0, 2, 9, 11.5, 11.5])])
def test_a_series_holds_or_interpolates(between, expected):
    series = {"at": [1, 3, 4], "values": [2, 5, 0], "between": between}
    run = sj.simulate(
        model({"V": 0}, flow(None, "V", total="n"), derived={"m": "n"}, n=series), times=[0.0, 1, 3, 4, 9]
    )
    assert run["V"] == pytest.approx(expected, rel=1e-12)
    assert run["m"].tolist() == [2, 2, 5, 0, 0]


def test_dated_doses_with_renewal():
    start, date = datetime.date(2021, 1, 1), datetime.date.fromisoformat
    dated = model(
        {"S": 1000, "P": 0},
        flow("S", "P", total="doses"),
        flow("P", {"P": 0.5, "S": 0.5}, after="fixed(20)"),
        derived={"u": "inflow(P)", "late": "t >= 2021-01-31"},
        doses={"at": [date("2021-01-11"), date("2021-01-16")], "values": [4, 0], "before": 0},
        simulation={"start": start, "until": date("2021-03-01")},
    )
    run = sj.simulate(dated)
    assert str(run.dates[-1]) == "2021-03-01"
    assert run["u"] == pytest.approx(sum(4 * 0.5**k * ((run.t - 10 - 20 * k) // 5 == 0) for k in range(3)), abs=1e-12)
    assert run["late"].tolist() == [0] * 30 + [1] * 30
    assert sj.simulate(dated, times=["2021-01-13"])["P"] == pytest.approx([8])


@pytest.mark.parametrize(
    ("total", "amount"),
    [
        ("where(t > 300.25, 1, 0) * (t < 300.5)", 0.25),
        ("abs(t - 300) < 0.01", 0.02),
        ("sin(2 * pi * t / 100) > 0.999", 1000 / np.pi * np.arccos(0.999)),
        ("exp(-((t - 300) / 0.7)^2)", 0.7 * np.sqrt(np.pi)),
    ],
)
def test_a_short_burst_in_time_is_not_stepped_over(total, amount):
    burst = model({"P": 0, "X": 0}, flow(None, "P", total=total), flow("P", "X", after="fixed(33)"))
    assert sj.simulate(burst, until=1000)["X"][-1] == pytest.approx(amount, rel=1e-7)


def test_a_condition_on_the_state_is_located():
    switching = model(
        {"A": 1, "P": 0, "B": 0}, flow("A", "P", rate="where(A > 0.5, 0.1, 1)"), flow("P", "B", after="fixed(4)")
    )
    run = sj.simulate(switching, until=20, every=0.1)

    def left(t):
        return np.exp(-np.maximum(0.1 * np.maximum(t, 0), np.log(2) + t - 10 * np.log(2)))

    assert error(run["A"], left(run.t)) < 1e-7
    assert error(run["B"], 1 - left(run.t - 4)) < 1e-7


def test_a_rate_may_read_a_cumulative_count():
    stock = model(
        {"S": 10, "V": 0},
        flow("S", "V", total="where(cumulative(jabs) < 3, 1, 0.5)", name="jabs"),
        flow("V", None, rate=1),
    )
    assert sj.simulate(stock, until=5)["S"][-1] == pytest.approx(6, rel=1e-9)


def programme(groups, contacts, sizes, **changes):
    force = "q * contacts @ (I / size)" if groups else "q * contacts * I / size"
    return model(
        {"S": "0.99 * size", "I": "0.01 * size", "R": 0, "P": 0},
        flow(None, "S", total="d * size"),
        flow("S", "I", rate="force", infection=True),
        flow("P", "I", rate="(1 - 0.9 * exp(-age / w)) * where(age < 10, 0.5, 1) * force", infection=True),
        flow("I", "R", after="gamma(6, 2)"),
        flow("S", "P", total="1e-4 * size"),
        flow("S", "P", share="uptake", at={"first": 30, "every": 100}),
        flow("P", {"P": 0.5, "S": 0.5}, after="fixed(tau)"),
        flow(list("SIRP"), None, rate="d"),
        derived={"force": force, "everyone": "sum(S + I + R + P)"},
        groups=groups,
        **{"q": 0.03, "d": 0.003, "w": 60, "tau": 70, "uptake": 0.4, "contacts": contacts, "size": sizes} | changes,
    )


def test_identical_groups_equal_the_ungrouped_model():
    whole = sj.simulate(programme(None, 10, 1000), until=300, rtol=1e-10)
    run = sj.simulate(programme(["a", "b", "c"], [[2, 3, 5]] * 3, [200, 300, 500]), until=300)
    assert all(error(run[name], np.outer(whole[name], [0.2, 0.3, 0.5])) < 1e-7 for name in "SIRP")
    assert run["everyone"] == pytest.approx(1000, rel=1e-7)


def test_groups_that_do_not_meet_each_follow_their_own_values():
    own = {"tau": [70, 45], "w": [60, 20], "uptake": [0.4, 0.1]}
    run = sj.simulate(programme(["a", "b"], [[10, 0], [0, 12]], [200, 800], **own), until=300)
    alone = sj.simulate(programme(None, 12, 800, **{name: pair[1] for name, pair in own.items()}), until=300)
    assert all(error(run[f"{name}[b]"], alone[name]) < 1e-7 for name in "SIRP")


def test_row_i_holds_the_contacts_of_group_i_and_a_matrix_may_change():
    exposure = model(
        {"X": [1, 10], "Y": 0},
        flow(None, "Y", total="(home + open * school) @ X / 2 + sum(X)"),
        groups=["a", "b"],
        home=[[1, 2], [3, 4]],
        school=[[0, 1], [0, 0]],
        open={"at": [0, 1], "values": [0, 1]},
    )
    assert sj.simulate(exposure, times=[2.0])["Y"][0] == pytest.approx([21 + 5 + 22, 43 + 22])
