"""`--new-search`: ends the search that a state file holds, so that it can go on with other settings."""

import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.feed import Feed
from stream_cliques.live.options import WatchOptions
from stream_cliques.machine_clock import MachineClock
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.model.settings import differences
from stream_cliques.notices import log
from stream_cliques.pipeline.outcome import Outcome
from stream_cliques.publish.delivery.routing import Routing
from stream_cliques.publish.storage.migrations import upgraded_watch
from stream_cliques.publish.storage.store import WATCH, Store, fixed_part, site_name


def end_old_search(state: str | os.PathLike[str], options: WatchOptions, routing: Routing) -> None:
    """In one transaction. A file that needs no change, or can have none, is left for the watch to judge."""
    if not (Path(state).is_file() and Path(state).stat().st_size):
        return
    with closing(Store(state, None)) as store:
        is_refused = store.is_collected or differences(store.settings, fixed_part(options.identity))
        if is_refused or not (difference := differences(store.settings, options.identity)):
            return
        checkpoint, outcome = {}, Outcome()
        if saved := store.checkpoint():
            whole = upgraded_watch(decoded(saved.pop(WATCH), options.reading.zone))
            # Without its rules, a site resolves their incidents as it does when a rule has changed.
            settings = options.settings.with_identity(store.settings)
            feed = Feed(replace(options, settings=settings, rules=(), rules_for_engine={}), DeadLetters())
            feed.restore(
                whole["feed"], {site_name(name): data for name, data in saved.items()}, same_source=True
            )
            outcome = _finish(feed, whole)
            routing.follow(whole)
            whole["unwritten"] += [each for each in outcome.events if each["event"] in options.events]
            checkpoint = {WATCH: encoded(whole | {"feed": feed.state(), "sites": 0})}
        messages = [(key, each) for each in outcome.messages for key in routing.keys_for(each)]
        store.upgrade()
        store.commit(checkpoint, outcome.events, messages, {}, new_identity=options.identity)
    log.info(f"a new search begins, as the state file was made with {difference}. What was open has ended.")


def _finish(feed: Feed, whole: dict[str, Any]) -> Outcome:
    clock = MachineClock(False, log.warning)
    clock.restore(whole["clock"])
    feed.finish(clock.now())
    outcome = feed.take_all()
    feed.dead_letters.counts.update(feed.pipeline.sites.counts())  # which must outlast the sites
    return outcome
