"""The benchmarks behind docs/performance.md. Run `python -m benchmarks` from the root of the repository."""
