"""Finds out from a sample of the rows what a plan leaves open.

Every search goes through two steps, once for each file and again at a feed's new header:

    layout.py       the delimiter, the comments and the header of delimited text
    resolver.py     which column has which role, and how its times and numbers are spelled

Only without --columns does the resolver load pair_roles.py, which guesses a reading as pairs or stops.
`inspect` goes further. It takes a guess of any shape from sightings.py, lets doubts.py check that against the
data, and in doubt lists the readings of candidates.py.
"""
