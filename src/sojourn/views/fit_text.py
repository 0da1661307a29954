"""A fit, scenarios and a plan in words."""

from collections.abc import Mapping, Sequence
from typing import Any


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]


def describe_fit(fit: Mapping[str, Any]) -> str:
    lines = [f"{fit['model']}, fitted to"]
    lines += [f"  {name} as {s['as']}: {s['values']} values, {s['noise']} noise" for name, s in fit["observed"].items()]
    rows = [
        (name, f"{e['value']:.6g}", f"{e['low']:.6g} to {e['high']:.6g}", e["status"] * (e["status"] != "determined"))
        for name, e in (fit["estimates"] | fit["derived"]).items()
    ]
    lines += ["", *_aligned([("", "estimate", "95% profile interval", ""), *rows]), ""]
    lines.append(f"Log-likelihood {fit['log_likelihood']:.5f}, AIC {fit['aic']:.2f}")
    if posterior := fit["posterior"]:
        rows = [
            (name, f"{e['mean']:.4g}", f"{e['sd']:.2g}", f"{e['low']:.4g} to {e['high']:.4g}")
            for name, e in posterior["estimates"].items()
        ]
        lines += [
            "",
            f"Posterior (R-hat {posterior['r_hat']:.3f}, effective sample size {posterior['effective_size']:.0f})",
        ]
        lines += _aligned([("", "mean", "sd", "95% credible interval"), *rows])
    return "\n".join(lines)


def rounded(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def describe_scenarios(found: Mapping[str, Any]) -> str:
    results = found["scenarios"]
    rows = [["", *(key.replace("_", " ") for key in results["baseline"])]]
    for name, measures in results.items():
        rows.append([name, *(rounded(parts["value"]) for parts in measures.values())])
        if "low" in measures["peak"]:
            spans = [(parts["low"], parts["high"]) for parts in measures.values()]
            rows.append(
                ["  95%", *(f"{rounded(low)} to {rounded(high)}" if low != high else "" for low, high in spans)]
            )
    title = f"{found['model']}: totals from t = 0 to {found['until']:g}, and peaks from t = {found['since']:g} on"
    return "\n".join([title, "", *_aligned(rows)])


def describe_plan(plan: Mapping[str, Any]) -> str:
    heading = "the plan" if plan["feasible"] else "nothing in the ranges is enough. The nearest that can be reached"
    rows = [
        (
            name,
            f"= {value:.7g}",
            f"at the {plan['at_bounds'][name]} end of its range" if name in plan["at_bounds"] else "",
        )
        for name, value in plan["parameters"].items()
    ]
    if plan["minimize"] not in plan["parameters"]:
        rows.append((plan["minimize"], f"= {plan['objective']:.7g}", "the objective"))
    lines = [f"{plan['model']}: {heading}", *_aligned(rows)]
    limits = [
        (
            one["constraint"],
            "is not met" if not one["met"] else "binds" if one["binding"] else "has room",
            f"{one['value']:.7g} against {one['limit']:.7g}",
            "" if one["probability"] is None else f"holds in {one['probability']:.1%} of the fit's draws",
        )
        for one in plan["constraints"]
    ]
    return "\n".join(
        [*lines, *(["", *_aligned(limits)] if limits else []), *([""] * bool(plan["notes"])), *plan["notes"]]
    )
