"""The dead letters: the rows and messages that were not used, counted, reported and kept on request."""

import os
import re
import traceback
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import orjson

from stream_cliques.errors import shown
from stream_cliques.files import LineFile
from stream_cliques.model.batch import DOWN, WEIGHT_UNIT, Contact, is_time
from stream_cliques.model.times import UNIT, decimal_text, time_text
from stream_cliques.notices import Notices, log
from stream_cliques.output.text import duration_text
from stream_cliques.pipeline.clocks.devices import device_text
from stream_cliques.pipeline.outcome import Notice, Rejection, SiteError
from stream_cliques.publish.health.problems import Health
from stream_cliques.read.json_values import message_text

KEPT_CHARACTERS = 10_000  # of one bad message
KEPT_AGAIN = 200  # characters of it, for each further item of its list that is bad too
_MOST_UNWRITTEN = 1 << 20  # bytes
# Some gateways put a shared secret, or a phone's identity key, into each message.
_SECRETS = re.compile(
    r"""(["'](?:secret|sharedSecret|password|token|irk)["']: ?)(?:"[^"]*"?|'[^']*'?)""", re.I
)


class DeadLetters:
    def __init__(
        self,
        late_file: str | os.PathLike[str] | None = None,
        bad_file: str | os.PathLike[str] | None = None,
        is_recorded: bool = False,
        notices: Notices | None = None,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.notices = notices or Notices()
        self.health, self._is_recorded = Health(), is_recorded
        self._paths = {"late": late_file, "rejected": bad_file}
        self._files: dict[str, LineFile] = {}
        self._unwritten: dict[str, bytearray] = {}
        self._last_rejected: tuple[object, str] | None = None  # a message, and the start of its text
        self._traced: set[tuple[object, ...]] = set()  # the errors whose traceback has been given

    def open(self) -> None:
        """Called again, it opens the files afresh, as they may have been rotated."""
        for kind, path in self._paths.items():
            if path is not None and kind in self._files:
                self._files[kind].reopen()
            elif path is not None:
                self._files[kind] = LineFile(path)

    def note(self, rejections: Iterable[Rejection]) -> None:
        for each in rejections:
            if each.cause == "late":  # which its site has counted
                self.health.add_fault("late", each.row.site, each.devices, each.clock_error)
                self._note_late(each)
            else:
                self.counts["rejected"] += 1
                self.health.add_fault("rejected", each.row.site, each.devices, each.clock_error)
                self._set_aside(each)

    def _note_late(self, late: Rejection) -> None:
        row, is_named = late.row, len(late.devices) == 1
        if self.notices.allows("late contacts", late.devices[0] if is_named else None):
            kept = "but is in the record" if self._is_recorded else "and --record FOLDER would keep it"
            log.warning(
                f"{_row_text(row)} is {_lateness_text(late)} late: time had reached "
                f"{time_text(row.style.time(late.watermark))}. It is left out, {kept} for replay. "
                + f"If the clock of {device_text(late.devices)} is behind, correct it. "
                * is_named
                + "Raise --lateness to wait longer, give --sort for a log that is out of order, "
                "or --follow for one that grows."
            )
        if "late" in self._files:
            self._keep("late", _contact_record(row))

    def _set_aside(self, rejection: Rejection) -> None:
        cause, row, device, reason, *_ = rejection
        topic, once_for = "bad rows", None
        if cause == "ahead":
            topic, once_for = "contacts from wrong clocks", device[0]
            reason = (
                "its time is far ahead of the other clocks. Correct the clock or unit of "
                f"{device_text(device)}. "
                "If the jump is real, raise --max-jump; if a log is out of order, give --sort."
            )
        elif cause == "unit" and row.site is not None:
            reason = f"its time is not in the other sites' unit, or else {reason}"
        if self.notices.allows(topic, once_for):
            log.warning(f"{_row_text(row)} is set aside: {reason}")
        if "rejected" in self._files:
            self._keep("rejected", {**_contact_record(row), "reason": reason})

    def warn(self, notices: Iterable[Notice]) -> None:
        for topic, text, device, seconds, site in notices:
            if device:
                self.health.add_fault("ahead", site, device, seconds or None)
            if self.notices.allows(topic, device[0] if device else None):
                log.warning(text if site is None else f"{text} The site is {shown(site, 40)}.")

    def reject(self, message: object, reason: str) -> None:
        """Something arrived that is no contact."""
        self.counts["received"] += 1
        self.counts["rejected"] += 1
        self.health.faults["rejected"] += 1
        is_told = self.notices.allows("bad rows")
        if not (is_told or "rejected" in self._files):
            return
        text, reason = self._text_of(message), _without_secrets(reason)
        if is_told:
            log.warning(f"rejected {shown(text[:200], 120)}: {reason}")
        self._keep("rejected", {"message": _encodable(text), "reason": _encodable(reason)})

    def _text_of(self, message: object) -> str:
        """A record with a long list can be rejected once for each item, and is spelled out only once."""
        if self._last_rejected is not None and self._last_rejected[0] is message:
            return self._last_rejected[1]
        text = _without_secrets(message_text(message, KEPT_CHARACTERS))[:KEPT_CHARACTERS]
        self._last_rejected = message, text[:KEPT_AGAIN]
        return text

    def note_message_error(self, error: Exception, message: object) -> None:
        """Reading a message has raised an error that nobody expected."""
        self._note_error(error, None, "a message is set aside")
        self.reject(message, f"reading it raised {type(error).__name__}.")

    def note_site_error(self, failure: SiteError) -> None:
        """A site has raised an error that nobody expected. It counts the rows that it has lost itself."""
        error, site, rows = failure
        which = "the search" if site is None else f"the site {shown(site, 40)}"
        self._note_error(error, site, f"{which} is closed and begins afresh")
        reason = f"its site raised {type(error).__name__} and began afresh, so it may not have been used."
        for row in rows:
            self._keep("rejected", {**_contact_record(row), "reason": reason})

    def _note_error(self, error: Exception, site: str | None, consequence: str) -> None:
        self.health.add_error(site)
        text = f"internal error: {consequence}, after {shown(error, 300)}."
        last_frame = traceback.extract_tb(error.__traceback__)[-1]
        if (origin := (type(error), last_frame.filename, last_frame.lineno)) in self._traced:
            self.notices.warn("internal errors", text)
        else:
            self._traced.add(origin)
            trace = "".join(traceback.format_exception(error)).rstrip()
            log.warning(_without_secrets(f"{text} Please report it, with this:\n{trace}"))

    def _keep(self, kind: str, record: dict[str, Any]) -> None:
        if kind in self._files:
            lines = self._unwritten.setdefault(kind, bytearray())
            lines += orjson.dumps(record, default=time_text, option=orjson.OPT_APPEND_NEWLINE)
            if len(lines) > _MOST_UNWRITTEN:
                self.flush()

    def flush(self, *, durable: bool = False) -> None:
        while self._unwritten:
            kind, lines = self._unwritten.popitem()
            self._files[kind].write(bytes(lines))
        for file in self._files.values() if durable else ():
            file.sync()

    def close(self) -> None:
        self.notices.sum_up(final=True)
        try:
            self.flush()
        finally:
            while self._files:
                self._files.popitem()[1].close()


def _lateness_text(late: Rejection) -> str:
    behind = late.watermark - late.row.moment
    if late.row.style.kind != "datetime" and not 1e9 < late.watermark / UNIT < 5e9:
        return decimal_text(behind)  # in a unit that is not known
    if behind < 120 * UNIT:
        return f"{decimal_text(behind)} s"
    return duration_text(timedelta(seconds=min(behind // UNIT, 10**12)))


def _row_text(row: Contact) -> str:
    """Where the device is known, the people are left out: they are not at fault."""
    who = f"a row from {device_text(row.devices)}"
    if len(row.devices) > 1:
        who = f"the contact of {shown(row.u, 40)} and {shown(row.v, 40)}"
    return f"{who}{'' if row.site is None else f' in {shown(row.site, 40)}'} at {time_text(row.time)}"


def _contact_record(contact: Contact) -> dict[str, Any]:
    record = {"u": contact.u, "v": contact.v, "t": contact.time}
    if contact.place is not None:
        record = {"node": contact.u, "place": contact.place, "t": contact.time}
    if contact.end is not None:
        up_down = {"up_down": "down"} if contact.end == DOWN else {"end": None}
        record |= {"end": contact.style.time(contact.end)} if is_time(contact.end) else up_down
    if contact.weight is not None:
        record["weight"] = contact.weight / WEIGHT_UNIT
    return record if contact.site is None else {**record, "site": contact.site}


def _without_secrets(text: str) -> str:
    return _SECRETS.sub(r'\1"…"', text)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
