"""Whether a watch does its job: its input, its devices and its rules."""
