"""`watch`: a live feed from Python, in a `for` or an `async for`."""

import os
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, Unpack

from stream_cliques.errors import SettingsError, shown
from stream_cliques.files import PathName, database_files, is_same_file
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.options import read_watch_options
from stream_cliques.live.session import Reload, Session, TurnGivenUp
from stream_cliques.live.sources import choose_source, is_url
from stream_cliques.live.sources.iterables import IterableSource
from stream_cliques.logs.record_files import with_recorded_plan
from stream_cliques.model.events import Event
from stream_cliques.model.times import Duration
from stream_cliques.options import ReadingKeywords, WatchKeywords, check_names, options_in, with_keywords
from stream_cliques.publish.access import Access
from stream_cliques.publish.delivery.routing import Routing
from stream_cliques.publish.storage.recorder import Recorder
from stream_cliques.read.envelopes import file_label
from stream_cliques.read.plan import ReadPlan

FILE_OPTIONS = "rules", "roster", "assignments", "state", "late_file", "bad_rows_file", "record"


class Watch:
    """The events of a feed, as dicts. Iterate once; nothing is opened before.

    Leaving the loop early, `stop()` and `close()` all save the state and leave open groups open.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._unwritten: deque[Event] = deque()
        self._turns: Generator[None, None, None] | None = None
        self._is_async = False
        self._stays_for_page = False

    @property
    def counts(self) -> dict[str, int]:
        """What became of the contacts. `received` is the sum of the others."""
        return self._session.counts()

    @property
    def url(self) -> str | None:
        """The page's address, once iteration has begun."""
        return self._session.url

    def stop(self) -> None:
        """End the iteration soon. Safe from any thread and from a signal handler."""
        self._session.stop()

    def close(self) -> None:
        """Save and release everything now. Call it from the thread that iterates."""
        if self._is_async:
            self.stop()
        elif self._turns is not None:
            self._turns.close()

    def __repr__(self) -> str:
        return f"<Watch of {self._session.source.name}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _begin(self) -> Generator[None, None, None]:
        if self._turns is not None:
            raise SettingsError("a watch can be read only once. Call watch() again.")
        self._turns = self._run()
        return self._turns

    def _run(self) -> Generator[None, None, None]:
        """Pauses whenever there are `_unwritten` events."""
        session, unwritten = self._session, self._unwritten
        unwritten.extend(session.open())
        try:
            try:
                while True:
                    if unwritten:
                        yield
                    if session.is_finished or session.is_stopping:
                        break
                    unwritten.extend(session.turn())
            except GeneratorExit:
                session.stop()
            finally:
                session.save(list(unwritten))
            session.drain()
            if self._stays_for_page:
                session.linger()
        finally:
            session.close()

    def __iter__(self) -> Iterator[Event]:
        turns = self._begin()
        try:
            for _ in turns:
                while self._unwritten:
                    yield self._unwritten.popleft()
        finally:
            turns.close()

    def _batches(self, *, stays_for_page: bool) -> Generator[Sequence[Event], None, None]:
        """For the command. A batch counts as written only when the next is asked for."""
        self._stays_for_page = stays_for_page
        turns = self._begin()
        try:
            for _ in turns:
                yield self._unwritten
                self._unwritten.clear()
        finally:
            turns.close()

    def _check_was_of_use(self) -> None:
        self._session.check_was_of_use()

    async def __aiter__(self) -> AsyncIterator[Event]:
        import asyncio
        from concurrent.futures import ThreadPoolExecutor

        turns, loop = self._begin(), asyncio.get_running_loop()
        self._is_async = True
        if isinstance(self._session.source, IterableSource):
            self._session.source.loop = loop
        self._worker = ThreadPoolExecutor(1, "stream-cliques watch")
        try:
            while self._is_async and await loop.run_in_executor(self._worker, next, turns, False) is None:
                while self._is_async and self._unwritten:
                    yield self._unwritten.popleft()
        finally:
            await self.__aexit__()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_error: object) -> None:
        if self._is_async and self._turns is not None:
            self._is_async = False
            self.stop()
            closed = self._worker.submit(self._turns.close)
            self._worker.shutdown(wait=False)
            import asyncio

            await asyncio.shield(asyncio.wrap_future(closed))


# These are for the command; Watch's own names are public.
batches_of = Watch._batches  # noqa: SLF001
check_was_of_use = Watch._check_was_of_use  # noqa: SLF001


def reload(feed: Watch, read: Reload) -> None:
    """For the command's handler of SIGHUP."""
    feed._session.reload(read)  # noqa: SLF001


def give_up_turn(feed: Watch) -> None:
    """For the command's signal handler, when a stop takes too long."""
    session = feed._session  # noqa: SLF001
    if session.is_working:
        session.is_working = False
        raise TurnGivenUp


@with_keywords()
def watch(
    source: PathName | Iterable[Any] | AsyncIterable[Any],
    delta: Duration,
    gamma: float = 1,
    **options: Unpack[WatchKeywords],
) -> Watch:
    """Follow a feed: "-", a file, an mqtt://, kafka:// or listen:// URL, a table, or some messages.

    Each keyword mirrors the option of `stream-cliques watch` with that name; see also docs/live.md.

    >>> for event in watch([("a", "b", 1), ("a", "b", 5)], delta=10, gamma=2):
    ...     print(event["event"], event["members"], event["start"], event["end"])
    closed ['a', 'b'] -5 11
    """
    check_names(options, WatchKeywords)
    given: dict[str, Any] = {**options, "delta": delta, "gamma": gamma}
    if given.pop("bad_rows", "skip") != "skip":
        raise SettingsError("a bad row never stops a watch. Leave out --bad-rows stop, or use replay.")
    is_path = isinstance(source, str | os.PathLike) and not is_url(source)
    of_reading = {
        name: given[name] for name in (*options_in(ReadingKeywords), "arrival_time") if name in given
    }
    of_reading.pop("bad_rows_file", None)  # the dead letters write it
    reading = ReadPlan(**with_recorded_plan(source, of_reading))
    checked = read_watch_options(reading if is_path else reading.for_live_source(), given)
    if checked.is_dry_run and is_url(source):
        raise SettingsError(
            "--dry-run is for a recorded log, and reads no live source. Give a file or a folder."
        )
    routing = Routing(() if checked.is_dry_run else given.get("notify", ()), checked)
    state, record, serve = map(given.get, ("state", "record", "serve"))
    if checked.retain is not None and state is None and record is None:
        raise SettingsError(
            "--retain bounds a state file and a record. Give --state or --record, or leave it out."
        )
    if given.get("new_search") and state is None:
        raise SettingsError("--new-search lets a state file go on. Give --state, or leave it out.")
    check_distinct(source=source, **{name: given.get(name) for name in FILE_OPTIONS})
    access = None if serve is None else Access.read(serve)
    chosen = choose_source(source, checked, follow=bool(given.get("follow")))
    if is_path and source != "-":
        checked = replace(checked, file=file_label(str(source)))
    dead_letters = DeadLetters(
        given.get("late_file"), given.get("bad_rows_file"), is_recorded=record is not None
    )
    recorder = (
        None if record is None else Recorder(record, checked.per_second, checked.retain, checked.reading)
    )
    return Watch(Session(chosen, checked, dead_letters, state, routing, access, recorder))


def check_distinct(**given: object) -> None:
    """No file may be written over another, or be fed back into the watch."""
    taken: list[tuple[Path, str]] = []
    for role, name in given.items():
        if not isinstance(name, str | os.PathLike) or name == "-" or "://" in str(name):
            continue
        paths = database_files(name) if role == "state" else [Path(name)]
        for earlier, other in taken:
            if any(is_same_file(path, earlier) and not path.is_char_device() for path in paths):
                roles = " and the ".join(each.replace("_", " ") for each in (other, role))
                raise SettingsError(
                    f"{shown(os.fspath(earlier), 300)} is both the {roles}. Name another file."
                )
        taken += [(path, role) for path in paths]
    for folder in [path.resolve() for path, role in taken if role == "record"]:
        for path, role in taken:
            if role != "record" and (folder in path.resolve().parents or path.resolve() in folder.parents):
                raise SettingsError(
                    f"the record and the {role.replace('_', ' ')} lie one inside the other, and would be "
                    "read together. Give the record a folder of its own."
                )
