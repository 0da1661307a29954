"""The times of R0, `analyze` and threshold maps, which have no row in the table of targets."""

from benchmarks.processes import python
from benchmarks.report import Section


def measure(quick: bool) -> Section:
    return Section("Analysis", [], f"```text\n{python('-m', 'benchmarks.analysis').stdout}```")
