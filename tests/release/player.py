"""Plays feeds through the public functions alone, so that any release can run it.

As a program it reads a JSON list of plays from standard input, and prints a list of their results.
"""

import json
import sys

import stream_cliques


class _ThenStop(list):
    """Messages after which the watch is stopped, as by a signal: all that is open stays open."""

    def __iter__(self):
        yield from super().__iter__()
        self.feed.stop()


def watch(messages, *, then_stop=False, rules=(), **keywords):
    source = _ThenStop(messages) if then_stop else messages
    rules = [stream_cliques.Rule(**each) for each in rules]
    feed = stream_cliques.watch(source, rules=rules, events="all", **keywords)
    if then_stop:
        source.feed = feed
    return {"events": json.loads(json.dumps(list(feed), default=str)), "counts": feed.counts}


def replay(log, **keywords):
    return {
        "cliques": sorted(map(str, stream_cliques.maximal_cliques(log, **keywords))),
        "gatherings": sorted(map(str, stream_cliques.gatherings(log, **keywords))),
    }


if __name__ == "__main__":
    faces = {"watch": watch, "replay": replay}
    print(json.dumps([faces[face](source, **keywords) for face, source, keywords in json.load(sys.stdin)]))
