"""One site as a state machine: it is given rows and the time, and it returns events.

    rows -> clocks/ -> intake (order, pairing) -> finder (runs, cliques, gatherings, rules) -> events

Nothing here reads a clock, opens a file, starts a thread or knows another site.
"""
