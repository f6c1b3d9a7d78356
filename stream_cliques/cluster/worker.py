"""A worker: the forwarder and the shards, inside an application of Quix Streams."""

import logging
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from quixstreams import Application, message_context
from quixstreams.exceptions import QuixException
from quixstreams.kafka.exceptions import BaseKafkaException
from quixstreams.sinks import BaseSink

from stream_cliques.cluster.changelog import restore_offsets
from stream_cliques.cluster.forwarder import Forwarder
from stream_cliques.cluster.group import SESSION_SECONDS, WorkerGroup
from stream_cliques.cluster.pulse import Pulse
from stream_cliques.cluster.rights import lacking, new_transactional_id
from stream_cliques.cluster.sharding import Sharding
from stream_cliques.cluster.shards import GONE_SECONDS, Shards, WorkDone
from stream_cliques.cluster.ticker import Ticker
from stream_cliques.cluster.topic_writer import Interrupted, TopicWriter
from stream_cliques.errors import ServiceError, StreamCliquesError
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.feed import COUNTS
from stream_cliques.live.options import AlertChoices, WatchOptions, with_alerts
from stream_cliques.live.sources.contract import FIRST_RETRY, LONGEST_RETRY
from stream_cliques.logs.kafka_topic import client_settings
from stream_cliques.notices import log
from stream_cliques.output.text import printable
from stream_cliques.publish.health.problems import Problem, merged_problems
from stream_cliques.publish.publisher import refused_reload
from stream_cliques.publish.server.status import STUCK_SECONDS

COMMIT_SECONDS = 1.0
# Each commit feeds and saves every site that has had a message, so in a backlog commits are further apart.
BACKLOG_MESSAGES, COMMIT_SECONDS_IN_A_BACKLOG = 50_000, 6.0
_POLL_INTERVAL = "max.poll.interval.ms"
_METADATA_MS = 5000  # within which a new partition is noticed; the client's own default is five minutes
_HOPELESS = "AUTHORIZATION", "MSG_SIZE_TOO_LARGE"  # in the names of errors that no new start mends


def _cause_of(error: Exception) -> Any:
    """The client's own error where there is one, since only that has a name to tell its kind by."""
    if isinstance(error, KafkaException):
        return error.args[0]
    return error.error if isinstance(error, BaseKafkaException) else error


class _Checkpoints(BaseSink):
    """Quix Streams flushes a sink before it writes the state's changelog and commits the offsets."""

    def __init__(self, forwarder: Forwarder, on_flush: Callable[[], None]) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        self._forwarder, self._on_flush = forwarder, on_flush

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        self._forwarder.add(value or b"", key, partition, offset, timestamp)

    def flush(self) -> None:
        self._on_flush()


class _Losses(logging.Handler):
    """Quix Streams logs the errors that it also raises, and the worker reports those. A loss it only logs."""

    def emit(self, record: logging.LogRecord) -> None:
        if "DESTRUCTIVE STATE RECOVERY" in str(record.msg) and isinstance(record.args, tuple):
            offset, topic, partition, oldest = record.args[:4]
            log.warning(
                f"partition {partition} of {topic} was read up to {offset}, and now begins at {oldest}. The "
                "messages between were deleted unread. Raise the topic's retention."
            )


class _OnceForAllShards(logging.Filter):
    """Each shard remarks on the columns, the times and the rules, and again whenever it is opened."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_remark = record.levelno <= logging.INFO or hasattr(record, "is_about_options")
        if not is_remark or record.threadName != threading.main_thread().name:
            return True
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


class Worker:
    """It is also the status that its server shows."""

    def __init__(
        self, group: WorkerGroup, options: WatchOptions, new_dead_letters: Callable[[], DeadLetters]
    ) -> None:
        self._group, self._options, self._new_ledger = group, options, new_dead_letters
        self._sharding = Sharding(options, group.source.topic, group.shards)
        self._settings = {"session.timeout.ms": 1000 * SESSION_SECONDS} | client_settings(group.source)
        if (interval := self._settings.get(_POLL_INTERVAL)) is not None:  # Quix Streams reckons with it
            self._settings[_POLL_INTERVAL] = int(interval)
        self._stopped, self._tally = threading.Event(), WorkDone(Counter(), Counter())
        self._app: Application | None = None
        self._reload: Callable[[], AlertChoices] | None = None
        self._refused_reload: list[Problem] = []
        self._failed_starts = 0  # in a row, without a checkpoint
        self._ticker: Ticker | None = None
        self._shards: Shards | None = None
        self._busy_since: float | None = None
        self._has_checkpoint = False

    def stop(self) -> None:
        self._stopped.set()
        if self._app is not None:
            self._app.stop()

    def reload(self, read: Callable[[], AlertChoices]) -> None:
        """Takes effect at the next commit. Safe from a signal handler."""
        self._reload = read

    def _apply_reload(self, shards: Shards) -> None:
        if (read := self._reload) is None:
            return
        self._reload = None
        try:
            shards.reopen_files()
            self._options = with_alerts(self._options, read())
        except (StreamCliquesError, OSError) as error:
            self._refused_reload = [refused_reload(error)]
        else:
            shards.reconfigure(self._options)
            self._refused_reload = []
            log.info(
                f"reloaded {len(self._options.rules):,} rule(s) and a roster of {len(self._options.roster):,}"
            )

    def run(self) -> None:
        """Until it is stopped. A fault that a fresh start mends, such as a lost session, ends nothing."""
        logging.getLogger("quixstreams").addHandler(_Losses())
        log.addFilter(_OnceForAllShards())
        pause = FIRST_RETRY
        with closing(Ticker(self._group)) as self._ticker:
            while not self._stopped.is_set():
                self._has_checkpoint = False
                try:
                    self._run_application(self._ticker)
                except (Interrupted, KafkaException, QuixException) as error:
                    cause = _cause_of(error)
                    reason = printable(cause.str() if isinstance(cause, KafkaError) else str(cause))
                    if "GROUP_AUTHORIZATION" in repr(cause):
                        raise lacking("Read", f"the group {self._group.name}") from None
                    if any(word in repr(cause) for word in _HOPELESS):
                        advice = " docs/workers.md lists the rights." * ("AUTHORIZATION" in repr(cause))
                        raise ServiceError(
                            f"cannot work on {self._group.source}: {reason}.{advice}"
                        ) from None
                    if not self._stopped.is_set():
                        log.warning(f"joining the group again, from its last commit: {reason[:300]}")
                    self._failed_starts += not self._has_checkpoint
                    pause = FIRST_RETRY if self._has_checkpoint else min(LONGEST_RETRY, 2 * pause)
                    self._stopped.wait(pause)

    def _run_application(self, ticker: Ticker) -> None:
        group, is_stopping = self._group, self._stopped.is_set
        session = int(self._settings["session.timeout.ms"]) / 1000
        restore_offsets(group.source, group.name, group.shards)
        with ExitStack() as stack:
            to_shards = stack.enter_context(
                closing(TopicWriter(group.source, group.shards_topic, is_stopping))
            )
            to_collector = stack.enter_context(
                closing(TopicWriter(group.events, group.events.topic, is_stopping))
            )
            shards = stack.enter_context(
                closing(Shards(group, self._options, to_collector, self._new_ledger, self._tally))
            )
            pulse = stack.enter_context(closing(Pulse(session / 2)))
            self._shards, topic_id = shards, ticker.topic_id
            forwarder = Forwarder(self._sharding, to_shards, topic_id)

            def take(value: bytes, _key: Any, timestamp: int, _headers: Any, state: Any) -> None:
                self._busy_since, place = time.monotonic(), message_context()
                shards.take(place.partition, place.offset, timestamp / 1000, value, state)
                self._busy_since = None

            def before_commit() -> None:
                # After a lost session, the brokers could not tell this worker's commit from a rightful one.
                if pulse.was_frozen:
                    raise Interrupted("this process has stood still, so its shards may be elsewhere")
                # The consumer goes on at its old offsets in a topic that is made anew, and so skips its
                # start.
                if ticker.topic_id != topic_id or (
                    forwarder.has_messages and not ticker.is_same_topic(topic_id)
                ):
                    raise Interrupted("the topic cannot be reached, or has been made anew")
                forwarder.flush()
                shards.flush()
                self._has_checkpoint, is_behind = True, (ticker.lag or 0) > BACKLOG_MESSAGES
                app._processing_context.commit_interval = (  # noqa: SLF001 - it has no public setter
                    COMMIT_SECONDS_IN_A_BACKLOG if is_behind else COMMIT_SECONDS
                )
                self._failed_starts = 0
                self._apply_reload(shards)

            app = self._app = self._application(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-cliques-"))
            )
            contacts, records = (
                app.topic(each, "bytes") for each in (group.source.topic, group.shards_topic)
            )
            app.dataframe(contacts).sink(_Checkpoints(forwarder, before_commit))
            app.dataframe(records).update(take, stateful=True, metadata=True)
            if not is_stopping():
                app.run(collect=False)

    def _application(self, folder: str) -> Application:
        """The local copy of the state is thrown away at the end, as the changelog has it all."""

        class Stoppable(Application):
            def _setup_signal_handlers(self) -> None:
                """Those of Quix Streams would end the application, and leave the worker to start another."""

        of_producer = {
            "transactional.id": new_transactional_id(self._group.name),
            "transaction.timeout.ms": 20_000,
        }
        of_consumer = {"heartbeat.interval.ms": 1000, "topic.metadata.refresh.interval.ms": _METADATA_MS}
        return Stoppable(
            self._group.source.servers,
            consumer_group=self._group.name,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            commit_interval=COMMIT_SECONDS,
            consumer_poll_timeout=0.2,
            consumer_extra_config=of_consumer | self._settings,
            producer_extra_config=self._settings | of_producer,
            state_dir=folder,
            loglevel=None,
            broker_availability_timeout=0,
        )

    def _reports(self) -> list[dict[str, Any]]:
        runs = [] if self._shards is None else list(self._shards.runs.values())
        recent = time.monotonic() - GONE_SECONDS
        return [run.reporter.latest for run in runs if run.reporter.latest and run.touched > recent]

    @property
    def problems(self) -> list[Problem]:
        of_shards = merged_problems(problem for each in self._reports() for problem in each["problems"])
        return self._refused_reload + of_shards

    @property
    def condition(self) -> str:
        if (since := self._busy_since) is not None and time.monotonic() - since > STUCK_SECONDS:
            return "stuck"
        if self._failed_starts > 1 or (self._ticker is not None and not self._ticker.is_connected):
            return "disconnected"
        return "degraded" if self.problems else "ok"

    def measures(self) -> dict[str, Any]:
        reports, contacts = self._reports(), Counter(dict.fromkeys(COUNTS, 0))
        totals = [each["totals"] for each in reports]
        contacts.update(
            dict(self._tally.contacts), waiting=sum(each["contacts"]["waiting"] for each in totals)
        )
        return {
            "status": self.condition,
            "problems": self.problems,
            "behind": any(each["behind"] for each in reports),
            "lag_seconds": min(
                (e["lag_seconds"] for e in totals if e["lag_seconds"] is not None), default=None
            ),
            "lag_messages": self._ticker and self._ticker.lag,
            "shard_lag_seconds": max((each["waited"] for each in reports), default=None),
            "shards": len(reports),
            "sites": sum(each["sites"] for each in totals),
            "open_incidents": sum(each["open_incidents"] for each in totals),
            "contacts": contacts,
            "events": dict(self._tally.events),
        }
