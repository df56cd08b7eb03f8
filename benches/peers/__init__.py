"""The benchmarks of `just bench-peers`."""
