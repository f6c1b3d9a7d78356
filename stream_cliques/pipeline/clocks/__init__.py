"""What time it is at a site, when each device has a clock of its own and any of them may be wrong.

The site's time is what most of its devices say, and this machine's clock breaks a tie. "Wrong clocks" in
docs/live.md says what users see. `site_clock.py` sorts the rows by their times, and draws on two sources:

    skew.py   each device's latest time. Their median is the site's present, and a later row is not due yet.
    jumps.py  a row far beyond the site's time is held while the devices vote on it, in `quorum.py`.

When all of a site's clocks move together:
- A real gap, such as a night, is accepted, because all devices resume at the later time.
- If they have been off from the site's first row, as in a wrong time zone, the site goes by their time.
- If they were right and then all jump ahead by less than a day, as for summer time, the site follows them
  after a while. Larger jumps are rejected.
- A site whose time has got into the future comes back once most of its devices agree with this machine. Its
  open groups close, its stored results stay, and an unusual rule learns afresh.
- If this machine's own clock jumps, the devices are believed. Arrival times follow the jump in the end.
"""
