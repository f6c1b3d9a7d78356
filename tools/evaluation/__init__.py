"""Prints the figures of docs/evaluation.md, given a folder with the public logs."""
