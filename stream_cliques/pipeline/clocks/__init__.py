"""What time it is at a site, when each device has a clock of its own and any of them may be wrong.

The site's time is what most of its devices say, and this machine's clock breaks a tie. `leaps` sets aside
the rows that are far ahead of it, `early` holds back those that are a little ahead, and `silence` moves it on
when no row comes.
"""
