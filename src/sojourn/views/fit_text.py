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
