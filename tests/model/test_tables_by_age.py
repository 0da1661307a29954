"""Waiting times and age profiles from a table."""

import numpy as np
import pytest
from building import SHARED, flow, model, needs_shared

import sojourn as sj

DAYS = "day,p\n1,0.2\n2,0.5\n3,0.3\n"
RANGES = "from,to,p\n1,2,0.5\n3,6,0.5\n"
NAMED, ENDED = 'age = "day", column = "p"', 'age = "from", age_end = "to", column = "p"'


def mean_stay(table):
    """By Little's law, one arrival a day settles at as many people as the mean stay has days."""
    fed = model({"A": 0}, flow(None, "A", total=1), flow("A", None, after="table(p)"), p=table)
    return sj.simulate(fed, times=[60.0])["A"][0]


def profile(table, times):
    """Everyone enters at t = 0, so the weighted size is the profile at age t."""
    cohort = model({"A": 1}, derived={"value": "weighted(A, p)"}, p=table)
    return sj.simulate(cohort, times=times)["value"]


@pytest.mark.parametrize(
    ("table", "keys", "mean"),
    [
        (DAYS, f'{NAMED}, bins = "centred"', 2.1),
        (DAYS, f'{NAMED}, bins = "starting"', 2.6),
        (DAYS, f'{NAMED}, bins = "ending"', 1.6),
        (DAYS, f'{NAMED}, bins = "centred", unit = 7', 14.7),
        ("day,p\n2,30\n0,20\n1,50\n", f'{NAMED}, bins = "centred"', 1.1),
        ("day,p\n0.5,1\n1.5,1\n", f'{NAMED}, bins = "ending"', 0.625),
        ("0,0.2,0.5,0.3\n", 'bins = "centred"', 2.1),
        ("p\n0.2\n0.5\n0.3\n", 'bins = "centred", first = 1', 2.1),
        (RANGES, ENDED, 3.5),
        ("day,p\n1-2,0.5\n3-6,0.5\n", f'{NAMED}, bins = "centred"', 3),
        ("day,p\n1–3 days,0.5\n3–7 days,0.5\n", f'{NAMED}, bins = "starting"', 3.5),
        ("day,p\n0,0.5\n1-2,0.25\n3+,0.25\n", f'{NAMED}, bins = "starting"', 1.75),
        (RANGES, f'{ENDED}, bins = "centred"', 3),
        ("from,to,p\n1,3,0.5\n3,7,0.5\n", ENDED, 3.5),
    ],
)
def test_binning_keeps_the_mean(linked, table, keys, mean):
    assert mean_stay(linked(table, keys).parameters["x"]) == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('bins = "starting"', [0.2, 0.2, 0.5, 0.5, 0.3, 0.3]),
        ('bins = "starting", before = 0, after = 1', [0, 0.2, 0.5, 0.5, 0.3, 1]),
        ('bins = "starting", between = "linear"', [0.2, 0.2, 0.425, 0.45, 0.3, 0.3]),
        ('bins = "points"', [0.2, 0.275, 0.45, 0.35, 0.3, 0.3]),
    ],
)
def test_a_profile_by_age(linked, keys, expected):
    table = linked(DAYS, f"{NAMED}, {keys}").parameters["x"]
    assert profile(table, [0.5, 1.25, 2.25, 2.75, 3.75, 9]) == pytest.approx(expected, abs=1e-7)


def test_a_profile_that_starts_late_warns(linked):
    with pytest.warns(sj.SojournWarning, match="starts at age 1.*before = 0"):
        linked(RANGES, ENDED, flow='from = "A", rate = "1 - x"')
    assert linked(RANGES, ENDED, flow='from = "A", after = "table(x)"').parameters["x"]["edges"] == [1, 3, 7]


def test_each_group_may_have_its_own_table(linked):
    wide = linked("day,a,b\n1,1,2\n2,3,4\n", 'age = "day", column = ["a", "b"], bins = "ending"', groups=["a", "b"])
    rows = "who,day,p\nb,1,2\nb,2,4\na,1,1\na,2,3\n"
    assert wide.parameters["x"] == {"edges": [0, 1, 2], "values": [[1, 2], [3, 4]]}
    assert linked(rows, f'{NAMED}, group_column = "who", bins = "ending"', groups=["a", "b"]) == wide


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (DAYS, NAMED, "say what a row's age means"),
        (DAYS, 'column = "p", bins = "centred"', "Name the one that holds the ages"),
        (DAYS, 'column = "p"', r"table\(\) takes the name of a table by age"),
        (DAYS, f'{NAMED}, bins = "points"', "needs bins, not exact ages"),
        (DAYS, f'{NAMED}, bins = "centred", unit = 0', "above zero"),
        (f"{DAYS}3,0.1\n", f'{NAMED}, bins = "centred"', "several rows for the age 3"),
        (f"{DAYS}7,0.1\n", f'{NAMED}, bins = "centred"', "evenly spaced"),
        (f"{DAYS}4,NA\n5,1\n", f'{NAMED}, bins = "centred"', "without an age or a value"),
        (f"{DAYS}4,-0.1\n", f'{NAMED}, bins = "centred"', "must not be negative"),
        ("day,p\n1-2 days,1\n3-6 weeks,1\n", f'{NAMED}, bins = "starting"', "'1-2 days' is not a number"),
        (RANGES, f'{ENDED}, bins = "points"', "not points"),
        (f"{RANGES}9,12,0.1\n", ENDED, "starts at 9 doesn't follow"),
        (f"{RANGES}7,,0.1\n9,12,0.1\n", ENDED, "starts at 7 has no end"),
    ],
)
def test_an_unclear_table_is_refused(linked, table, keys, words):
    with pytest.raises(sj.InputError, match=words):
        linked(table, keys, flow='from = "A", after = "table(x)"')


@needs_shared("data")
def test_the_serial_interval_of_1918_keeps_its_mean():
    path = SHARED / "data/flu1918_serial_interval.csv"
    chances = np.loadtxt(path, delimiter=",")
    assert mean_stay({"file": path, "bins": "centred"}) == pytest.approx(chances @ np.arange(12), rel=1e-7)


@needs_shared("data")
def test_effectiveness_by_weeks_since_a_dose():
    link = {"file": SHARED / "data/ve_by_weeks_since_dose.csv", "age": "Start", "age_end": "End", "column": "Efficacy"}
    link |= {"where": {"Study_ID": 1, "Variant": "Omicron", "Dose": 2}, "unit": 7, "scale": 0.01, "before": 0}
    assert profile(link, [13.9, 14.1, 34.9, 35.1, 400]) == pytest.approx([0, 0.6425, 0.6425, 0.481, 0.14], abs=1e-7)
