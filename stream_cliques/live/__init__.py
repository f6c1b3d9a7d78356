"""Live feeds. Data flows down this list.

sources/      messages in, behind one contract
decoding      messages become rows
partitions    the rows of several partitions are merged by time
clock_guard   rows from a clock that runs far ahead are set aside
site          one site's streams and rules; rows become events
pipeline      the four above, with no I/O and no clock of its own
watch         the loop: read, write, commit to the `store`, acknowledge
"""
