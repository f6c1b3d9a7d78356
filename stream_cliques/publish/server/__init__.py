"""The HTTP server of a watch."""
