"""Breaks running watches and workers at random, and checks that nothing is lost or doubled."""
