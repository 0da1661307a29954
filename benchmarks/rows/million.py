"""The memory of a million members' summaries. As a program, it sweeps a square grid and prints seconds and bytes."""

import re
import resource
import sys
import time
from pathlib import Path

import numpy as np

import sojourn as sj
from benchmarks.processes import python
from benchmarks.report import Row, Section, duration, size


def peak_resident_bytes() -> int:
    status = Path("/proc/self/status")
    # On Linux, getrusage starts from the peak of the parent process.
    if status.exists():
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def sweep_seconds(side: int) -> float:
    grid = {"beta": np.linspace(0.1, 0.4, side), "tau": np.linspace(2, 8, side)}
    start = time.perf_counter()
    # One worker, so that this process holds all the memory there is. The loose tolerance only shortens the wait.
    found = sj.sweep("seir", grid, grid=True, summary=["peak", "peak_time", "final_size"], rtol=1e-4, workers=1)
    if found["failed"].any():
        raise RuntimeError("some members failed")
    return time.perf_counter() - start


def measure(quick: bool) -> Section:
    side = 150 if quick else 1000
    seconds, peak = map(float, python("-m", __name__, str(side)).stdout.split())
    work = f"Summaries of {side**2:,} members, in {duration(seconds)} on one core at `rtol` 1e-4: peak resident memory"
    return Section("A million members", [Row(work, size(peak), "under 1 GB", peak < 1e9)])


if __name__ == "__main__":
    print(sweep_seconds(int(sys.argv[1])), peak_resident_bytes())
