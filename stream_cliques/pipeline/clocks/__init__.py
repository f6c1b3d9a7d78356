"""What time it is at a site, when each device has a clock of its own and any of them may be wrong.

The site's time is what most of its devices say, and this machine's clock breaks a tie. "Wrong clocks" in
docs/live.md is the specification. `site_clock.py` sorts the rows by their times, and draws on two sources:

    skew.py   each device's latest time. Their median is the site's present, and a later row is not due yet.
    jumps.py  a row far beyond the site's time is held while the devices vote on it, in `quorum.py`.
"""
