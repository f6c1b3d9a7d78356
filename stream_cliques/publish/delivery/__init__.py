"""Alerts on their way to receivers."""
