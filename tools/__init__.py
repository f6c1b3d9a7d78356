"""Programs for developers. Run one from the root of the checkout, as in `python -m tools.benchmark`."""
