"""A live feed on one machine: `watch`, and the loop in `session.py` that drives the pipeline.

sources/   messages from a pipe, a file, a broker or HTTP
decoding/  messages become batches
feed       batches go into the pipeline, and what it could not use to the dead letters
storage/   the state file and the record
delivery/  alerts go from the outbox to their receivers
health/    whether the watch does its job
server/    the live page and the metrics
"""
