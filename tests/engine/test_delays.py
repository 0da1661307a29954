"""Fixed stays: jumps that never fade, extreme durations, deep troughs, and the order of the method."""

from math import comb, factorial

import numpy as np
import pytest
from building import error, flow, model, population, protected_sir
from scipy.integrate import solve_ivp

import sojourn as sj


def renewal(tau, alpha):
    """Inflow 1 into a stay that a share renews: u is a geometric sum that jumps at each multiple of tau."""
    flows = flow(None, "P", total=1), flow("P", {"P": "alpha", "S": "1 - alpha"}, after="fixed(tau)")
    return model({"P": 0, "S": 0}, *flows, derived={"u": "inflow(P)"}, tau=tau, alpha=alpha)


@pytest.mark.parametrize(("tau", "every", "alpha"), [(4, 1, 0.9), (0.14, 0.014, 1), (0.1, 0.3, 0.99), (1 / 3, 1, 0.5)])
def test_jumps_return_at_each_multiple_and_are_reported_just_after(tau, every, alpha):
    run = sj.simulate(renewal(tau, alpha), until=600 * tau, every=every)
    rounds = np.floor(run.t / tau + 1e-9).astype(int)
    assert error(run["u"], np.cumsum(alpha ** np.arange(601.0))[rounds]) < run.rtol
    assert error(population(run), run.t) < run.rtol


def test_two_durations_breed_jumps_at_their_sums():
    first, second, alpha = 1.0, np.sqrt(2), 0.45
    back = {"A": alpha, "B": alpha, "C": 1 - 2 * alpha}
    both = model(
        {"A": 0, "B": 0, "C": 0},
        flow(None, {"A": 0.5, "B": 0.5}, total=2),
        flow("A", back, after=f"fixed({first})"),
        flow("B", back, after=f"fixed({second})"),
        derived={"u": "inflow(A)"},
    )
    run = sj.simulate(both, until=25, every=0.05)
    expected = sum(
        comb(i + j, i) * alpha ** (i + j) * (run.t >= i * first + j * second - 1e-9)
        for i in range(26)
        for j in range(19)
    )
    assert error(run["u"], expected) < 1e-7


def plain_sir(times):
    def slopes(_, y):
        s, i = y
        return [0.002 - 0.5 * s * i - 0.002 * s, 0.5 * s * i - 0.102 * i]

    return solve_ivp(slopes, (0, times[-1]), [0.99, 0.01], "DOP853", times, rtol=1e-13, atol=1e-30).y


@pytest.mark.parametrize("alpha", [0, 0.6, 0.999])
@pytest.mark.parametrize("after", ["fixed(tau)", "gamma(tau, 2)", "uniform(0, tau)"])
def test_no_duration_is_the_plain_sir_model(alpha, after):
    run = sj.simulate(protected_sir(after=after, tau=0, alpha=alpha, derived={"u": "inflow(P)"}), until=300)
    s, i = plain_sir(run.t)
    assert error(run["S"], s) < 1e-7
    assert error(run["I"], i) < 1e-7
    assert error(run["u"], 0.01 * s / (1 - alpha)) < 1e-7
    assert not run["P"].any()


@pytest.mark.parametrize("alpha", [0.3, 0.95])
@pytest.mark.parametrize("tau", [1e-14, 1e-11, 1e-8, 1e-6])
def test_a_tiny_duration_needs_no_tiny_steps(tau, alpha):
    run = sj.simulate(protected_sir(tau=tau, alpha=alpha), until=300)
    s, i = plain_sir(run.t)
    assert error(run["I"], i) < 1e-7 + 2 * tau
    assert error(run["P"][1:], tau * 0.01 * s[1:] / (1 - alpha)) < 1e-6 + 20 * tau
    assert run.statistics.steps < 1500


def test_a_duration_longer_than_the_run_never_ends():
    run = sj.simulate(protected_sir(tau=1e4), until=200)
    expected = sj.simulate(protected_sir(after="exponential(1e300)"), until=200, rtol=1e-11)
    assert all(error(run[name], expected[name]) < 1e-7 for name in "SIRP")


def test_a_stay_with_a_huge_rate_of_exit():
    fast = model(
        {"P": {"past_inflow": 1}},
        flow(None, "P", total=1),
        flow("P", None, after="fixed(5)"),
        flow("P", None, rate=1e6),
    )
    run = sj.simulate(fast, until=100)
    assert run["P"] == pytest.approx(1e-6, rel=1e-8)
    assert run.statistics.steps < 200


def test_the_people_present_at_the_start_leave_too():
    outbreak = model({"S": 0, "I": 5, "R": 0}, flow("S", "I", rate="0.1 * I"), flow("I", "R", after="fixed(3)"))
    run = sj.simulate(outbreak, until=5, every=1)
    assert run["I"].tolist() == [5, 5, 5, 0, 0, 0]
    assert run["R"].tolist() == [0, 0, 0, 5, 5, 5]


def test_a_stay_of_no_length_passes_a_cohort_on_at_once():
    run = sj.simulate(model({"P": 2, "S": 0}, flow("P", {"P": 0.9, "S": 0.1}, after="fixed(0)")), until=1, every=1)
    assert run["S"] == pytest.approx([2, 2], rel=1e-12)


@pytest.mark.parametrize("after", ["exponential(4)", "gamma(4, 2)", "gamma(4, 7)"])
def test_a_trough_of_forty_orders_comes_back_on_time(after):
    shape = {"exponential(4)": 1, "gamma(4, 2)": 2, "gamma(4, 7)": 7}[after]
    waves = model({"I": 1}, flow(None, "I", total="(0.2 - 0.195 * sin(t / 350)) * I"), flow("I", None, after=after))
    run = sj.simulate(waves, until=2200, every=10)

    def slopes(t, y):
        shares, growth = y[:-1] / y[:-1].sum(), 0.2 - 0.195 * np.sin(t / 350)
        change = shape / 4 * (np.append(0, shares[:-1]) - shares) + growth * np.eye(shape)[0]
        return [*(change - shares * change.sum()), change.sum()]

    logarithm = solve_ivp(slopes, (0, 2200), np.eye(shape + 1)[0], "DOP853", run.t, rtol=1e-12, atol=1e-14).y[-1]
    assert logarithm.min() < -40 * np.log(10)
    assert np.abs(np.log(run["I"]) - logarithm).max() < 1e-5


def test_a_trough_in_a_fixed_stay_keeps_its_growth_rate():
    decay = 1.5
    fading = model(
        {"I": {"past_inflow": f"exp(-{decay} * t)"}},
        flow(None, "I", total=f"{decay} / (exp({decay} * 2) - 1) * I"),
        flow("I", None, after="fixed(2)"),
    )
    run = sj.simulate(fading, until=60, every=1)
    assert run["I"] == pytest.approx(np.expm1(2 * decay) / decay * np.exp(-decay * run.t), rel=1e-6, abs=0)


def exact_delayed_growth(t):
    """x' = x(t - 1), with x = 1 for t <= 0."""
    return sum(np.maximum(t - k + 1, 0) ** k / factorial(k) for k in range(1, 30)) + 1


def delayed_growth():
    return model({"X": 1, "Q": {"past_inflow": 1}}, flow(None, "Q", total="X"), flow("Q", "X", after="fixed(1)"))


@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-8, 1e-11, 1e-12])
def test_the_tolerance_is_kept_on_a_delay_equation_with_an_exact_solution(rtol):
    run = sj.simulate(delayed_growth(), until=20, every=0.13, rtol=rtol)
    assert np.abs(run["X"] / exact_delayed_growth(run.t) - 1).max() < 10 * rtol


def test_the_order_of_convergence_is_eight():
    """A forced stay with a closed form, at times between the steps."""
    waves = model(
        {"P": {"past_inflow": "2 + sin(t)"}, "X": 2 + (np.sin(-7) - np.cos(-7)) / 2},
        flow(None, "P", total="2 + sin(t)"),
        flow("P", "X", after="fixed(7)"),
        flow("X", None, rate=1),
    )
    times = np.append(np.linspace(0, 600, 190), 600.5)
    steps, errors = [], []
    for rtol in 10.0 ** -np.arange(5, 12):
        run = sj.simulate(waves, times=times, rtol=rtol)
        steps.append(run.statistics.steps)
        errors.append(error(run["X"], 2 + (np.sin(times - 7) - np.cos(times - 7)) / 2))
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(8, abs=0.7)


def test_the_answer_does_not_depend_on_the_output_times_or_the_horizon():
    dense, sparse = sj.simulate("seir", until=200, every=0.01), sj.simulate("seir", times=[57.0, 123.0])
    assert dense["I"][[5700, 12300]] == pytest.approx(sparse["I"], rel=1e-7)
