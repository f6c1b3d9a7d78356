"""Starts and stops servers on this machine, for the benchmarks and the stress tests."""
