"""Measure each row of the table of targets, and print the results as Markdown."""

import argparse
import os
import sys
import time
from importlib import import_module

from benchmarks.report import markdown

ROWS = ("solve", "sweep", "ages", "horizon", "groups", "stiff", "startup", "million", "analysis")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(ROWS)}; the default is all")
    parser.add_argument("--quick", action="store_true", help="smaller sizes and fewer repeats, to see that it works")
    options = parser.parse_args()
    for name in set(options.names) - set(ROWS):
        parser.error(f"unknown name '{name}'. Choose from {', '.join(ROWS)}.")
    # Before NumPy is imported, so that one core means one core.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    sections = []
    for name in options.names or ROWS:
        start = time.perf_counter()
        sections.append(import_module(f"benchmarks.rows.{name}").measure(options.quick))
        print(f"{name}: measured in {time.perf_counter() - start:.0f} s", file=sys.stderr)
    if options.quick:
        print("A quick run, at reduced sizes: these figures are not for the record.\n")
    print(markdown(sections))


if __name__ == "__main__":
    main()
