"""The same networks here and in other simulators: `python -m tools.benchmarks.peers`."""
