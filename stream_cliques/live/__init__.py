"""A live feed on one machine: `watch`, and the loop in `session.py` that drives the pipeline.

sources/      messages from a pipe, a file, a broker or HTTP
decoder       messages become batches
feed          batches go into the pipeline, and what it could not use to the dead letters
checkpointer  what the publisher is to save of the feed, and when
"""
