"""What the benchmarks of the running platform share."""
