"""A live feed on many machines.

    contacts topic -> forwarder -> shards topic -> shard -> events topic -> collector

Each worker runs the forwarder for the partitions of the contacts topic that Quix Streams gives it, and a
shard for each of its partitions of the shards topic. A shard is a watch's pipeline with some of the sites.
Quix Streams commits the offsets and the shards' state together. What a worker writes to the next topic goes
out before that commit, so after a failure it comes again, and the reader of that topic drops the repeats.
"""
