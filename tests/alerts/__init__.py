"""Tests of rules, incidents and their delivery."""
