"""Batches and the time in, events out, for any number of sites.

Nothing here reads a clock, opens a file or starts a thread, so a test can play a night in a millisecond. A
watch and a cluster's worker both drive it. Read it in this order:

    pipeline.py     numbers each batch, merges partitions, and gives each site its slice
    site.py         the stages of one site, and its checkpoint
    clocks/         which rows' times are believed
    timeline.py     the watermark: late rows are rejected, and the others wait, are sorted and are paired
    site_search.py  contacts go to the engines, and their results become events
    alerting.py     rules become incidents, and incidents become messages
"""
