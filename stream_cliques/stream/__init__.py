"""Contacts to results: the checks on time, the one driver of an engine, and saving."""
