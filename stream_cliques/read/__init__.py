"""A plan and some cells in, batches and rejected rows out: roles, times, labels, filters and shapes.

`checker.good_rows` serves files, tables, pipes and brokers alike. `plan.py` says what a plan holds.
"""
