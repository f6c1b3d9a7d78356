"""`CliqueStream` and `GatheringStream`: contacts pushed one at a time, on a quick path without NumPy."""
