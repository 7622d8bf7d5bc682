"""Error and time, side by side with the peers in one run: `python -m benchmarks`."""
