"""Watches the feed as a whole, for silent devices and for rules that cannot match."""
