"""A watch whose clocks the test turns, so that a night takes a millisecond.

Tests of behaviour reach the inside of a watch only through this file. A redesign changes it, and not them.
"""

from stream_cliques import watch
from stream_cliques.alerts.mutes import Mute
from stream_cliques.live.sources.contract import Poll
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.now import Now
from tests.conftest import NOW


class ByHand:
    """Takes the keywords of `watch`. Its clocks stand still until `wait` is called."""

    def __init__(self, **keywords):
        self.keywords = keywords
        self.seconds = 0.0  # in which it listened
        self.away = 0.0  # seconds in which it did not listen
        self.stepped = 0.0  # by which the machine's clock has jumped
        self.behind = set()  # the partitions that have a backlog
        self.events, self.messages = [], []  # all so far, and those for the receivers
        self._session = watch(iter([]), **keywords)._session
        self._feed = self._session.feed
        self._pipeline = self._feed.pipeline

    @property
    def now(self):
        return Now(NOW + self.seconds + self.away + self.stepped, self.seconds, self.seconds, self.stepped)

    def send(self, *messages, partition=None):
        """Returns the new events."""
        self._feed.decode(Poll(messages, partition), self.now)
        return self.wait(0)

    def wait(self, seconds):
        """Returns the new events."""
        self.seconds += seconds
        before = len(self.events)
        self._pipeline.merge_partitions(self.behind, self.seconds)
        self._pipeline.feed_sites(self.now)
        self._pipeline.advance(self.now)
        self._collect()
        return self.events[before:]

    def run_for(self, seconds):
        """Wait as a real watch does, which wakes at each of its deadlines. Returns the new events."""
        before, end = len(self.events), self.seconds + seconds
        while (due := self.due) is not None and due < end:
            self.wait(max(due - self.seconds, 0.002))
        self.wait(max(0, end - self.seconds))
        return self.events[before:]

    @property
    def due(self):
        """The next deadline, on the scale of `seconds`."""
        return self._pipeline.next_deadline()

    def finish(self):
        """End the input. Returns all events."""
        self._pipeline.merge_partitions((), self.seconds)
        self._pipeline.feed_sites(self.now)
        self._feed.finish(self.now)
        self._collect()
        return self.events

    def _collect(self):
        outcome = self._feed.take()
        self.events += outcome.events
        self.messages += outcome.messages
        for search in outcome.searches:
            search()

    def restarted(self, **changes):
        """Another that goes on from this one's checkpoint. It has no events yet."""
        after = ByHand(**self.keywords | changes)
        after.seconds, after.away, after.stepped = self.seconds, self.away, self.stepped
        sites = {name: self.checkpoint(name) for name in list(self._pipeline.sites)}
        state = decoded(encoded(self._feed.state()), None)
        after._feed.restore(state, sites, same_source=True)
        return after

    def checkpoint(self, site=None):
        return self._pipeline.sites[site].to_bytes()

    def open_files(self):
        """Open `state` and `record` as a start does, for `commit` and `close`."""
        self._session.open()

    def commit(self):
        self._session._publisher.note(self.events, [])
        self._session._checkpointer.commit()
        self.events = []

    def close(self):
        self._session.close()

    def open_incidents(self, site=None):
        """As the page gets them."""
        return self._pipeline.sites[site].search.open_incidents()

    def mute_sites(self, *sites):
        """These in place of the earlier ones."""
        self._pipeline.sites.set_mutes([Mute(number, None, site, 0) for number, site in enumerate(sites)])

    def expect_partitions(self, numbers):
        self._pipeline.merger.expect(numbers, self.seconds)

    @property
    def paused_partitions(self):
        return self._pipeline.merger.full()

    @property
    def is_listing(self):
        """Whether more cliques are to come with no further input."""
        return self._pipeline.is_listing

    def watermark(self, site=None):
        """The time before which the site takes no more contacts."""
        return self._pipeline.sites[site].watermark / UNIT

    @property
    def open_sites(self):
        """Those that have been opened since the restart."""
        return list(self._pipeline.sites.awake)

    @property
    def changed_sites(self):
        """Those whose checkpoint the next commit would write."""
        return [site.name for site in self._pipeline.sites.unsaved]

    def problems(self, *, is_over=False):
        """What health reports now."""
        health, others = self._session._dead_letters.health, self._feed.problems(is_over=is_over)
        health.review(self.now.wall, self._feed.received, {}, others, self._feed.options.roster)
        return health.problems

    @property
    def counts(self):
        """Those that are not 0, after checking that they add up."""
        counts = self._feed.counts()
        assert 2 * counts["received"] == sum(counts.values())
        return {name: count for name, count in counts.items() if count}
