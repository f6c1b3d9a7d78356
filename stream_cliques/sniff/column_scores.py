"""What the name and the values of one column say for it as the node, the place or the time of sightings."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from stream_cliques.errors import ContactError
from stream_cliques.patterns import Pattern
from stream_cliques.read.column_names import names_end, spelled, time_columns
from stream_cliques.read.envelopes import ARRIVAL
from stream_cliques.read.labels.rule import is_mac
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.times.ends import event_named, is_open
from stream_cliques.read.times.spellings import clock_pattern, is_time_of_day, read_moment, read_number
from stream_cliques.read.times.units import epoch_unit
from stream_cliques.sniff.lists_and_ends import LIKE_A_LENGTH
from stream_cliques.sniff.pairs import ColumnEvidence
from stream_cliques.sniff.views import View


def _any_of(words: str) -> Pattern:
    return Pattern(rf"\b({'|'.join(words.split())})s?\b")


PLACE = _any_of(
    "place room loc location position site zone area region logger reader feeder station receiver antenna "
    "ap gw gateway cell venue meeting scanner anchor locator hub hostname host camera sniffer bssid "
    "inregion door base source reporter observer relay"
)
# Such a column is seldom the place by itself, but says in which of several alike the place lies.
ENCLOSURE = _any_of(
    "cage pen tank pond enclosure box nest hive barn house building floor storey level deck wing ward campus "
    "plot field array colony store branch facility"
)
_WHO = _any_of(
    "tag badge beacon person user participant attendee animal individual rodent bird fish cow client "
    "transmitter epc entity tid employee student visitor guest collar card phone asset pedestrian track"
)
_LABEL = _any_of("id mac name addr address device node eui uid uuid serial sn code")
_KIND = _any_of(
    "type kind status version model brand manufacturer vendor port channel seq count cnt species sex age "
    "class project data payload raw packet nonce unit format firmware secret token role action event "
    "label country department company organization organisation title browser os reason"
)
STRONGER, NEARER = _any_of("rssi rss signal dbm strength level"), _any_of("distance dist range")
NO_READING = _any_of("1 tx transmit measured ref reference calibrated min max battery")
_START, _END = (
    _any_of("join joined start in enter entry arrival arrived"),
    _any_of("leave left out exit exited departure departed"),
)
_PART_OF_A_NAME, _OF_A_PERSON = _any_of("first last given family surname"), _any_of("display full email")
_NOT_SEEN = _any_of("release deploy deployment recover birth created boot uptime expiry")
TELLING_ROWS = 5
_POINT = Pattern(r"(?i)(SRID=\d+;)?(POINT ?Z? ?)?[(\[]?-?\d+\.\d+[,; ] ?-?\d+\.\d+.*")
_FLAGS = {"yes", "no", "true", "false", "y", "n"}


class JudgedColumn(ColumnEvidence):
    def __init__(self, name: str, view: View, options: ReadPlan) -> None:
        self.all_cells = view[name]
        super().__init__(name, list(filter(None, view[name])), options)
        self.is_filled = 2 * len(self.cells) > len(self.all_cells)
        self.leaf = self.words = spelled(name.rstrip(".*").rpartition(".")[2])
        if level := re.fullmatch(r"@topic\.(\d+)", name):  # as in rooms/lab, the level before may name it
            before = set(view.get(f"@topic.{int(level[1]) - 1}", ()))
            self.leaf = self.words = spelled(before.pop()) if len(before) == 1 else ""
        elif not (PLACE.search(self.leaf) or _WHO.search(self.leaf)):  # `id` means what its parent says
            self.words = spelled(" ".join(name.replace(".*", "").split(".")[-2:]))

    @cached_property
    def measures(self) -> bool:
        is_named = STRONGER.search(self.leaf) or NEARER.search(self.leaf) or self.is_measure
        return bool(self.numbers) and bool(is_named or not self.is_whole or max(self.numbers) < 0)

    @cached_property
    def is_clock(self) -> bool:
        is_named = bool(time_columns([self.leaf])) and not self.is_measure
        if self.is_date or not self.numbers or is_named:
            return self.is_date or bool(self.numbers)
        # An id of nine digits is as large as a time since 1970, but comes again and again.
        changes = sum(one != other for one, other in pairwise(self.cells))
        is_id = self.is_named_label or (self.name[:1].isalpha() and changes > 3 * len(self.values))
        return epoch_unit(self.numbers) is not None and not is_id

    @property
    def is_named_label(self) -> bool:
        return any(words.search(self.leaf) for words in (_LABEL, _WHO, PLACE))

    @property
    def names_length(self) -> bool:
        return LIKE_A_LENGTH.fullmatch(self.leaf) is not None

    @property
    def is_named_trait(self) -> bool:
        return any(words.search(self.leaf) for words in (_KIND, _PART_OF_A_NAME, _OF_A_PERSON, _NOT_SEEN))

    @cached_property
    def is_flag(self) -> bool:
        return _FLAGS.issuperset(map(str.casefold, self.values)) or self.values == {"0", "1"}

    @cached_property
    def looks_like_coordinates(self) -> bool:
        are_points = all(map(_POINT.fullmatch, self.cells[:20]))
        are_measured = bool(self.numbers) and 2 * sum(not each.is_integer() for each in self.numbers) > len(
            self.cells
        )
        return are_points or (are_measured and 2 * len(self.values) > len(self.cells) >= TELLING_ROWS)

    @cached_property
    def tells_events(self) -> bool:
        kinds = {event_named(value) for value in self.values}
        return len(kinds) == 2 and None not in kinds

    @cached_property
    def is_label(self) -> bool:
        is_long = any(len(cell) > 100 for cell in self.cells[:20])
        is_flag = _FLAGS.issuperset(map(str.casefold, self.values)) or self.tells_events
        return self.is_filled and not (self.is_clock or self.measures or is_flag or is_long)

    @cached_property
    def moments(self) -> list[int | None]:
        options = replace(self.options, time_format=self.options.time_format or self.pattern_of_clock)
        return [_moment(cell, options) for cell in self.all_cells]

    @cached_property
    def all_numbers(self) -> list[float | None]:
        found = (read_number(cell, self.options.decimal) for cell in self.all_cells)
        return [float(each) if each is not None and -1e30 < each < 1e30 else None for each in found]

    @property
    def pattern_of_clock(self) -> str | None:
        return clock_pattern(self.cells[0]) if is_time_of_day(self.cells[0]) else None

    @cached_property
    def score_as_time(self) -> float:
        ((_, commonest),) = Counter(self.cells).most_common(1)
        if len(self.cells) >= TELLING_ROWS and commonest > 0.8 * len(self.cells) and self.name != ARRIVAL:
            return 0.5 * bool(_START.search(self.leaf) and self.pattern_of_clock)  # all may join on the hour
        is_absolute = self.is_date or epoch_unit(self.numbers) is not None
        score = 1 + 4 * is_absolute + len(self.values) / len(self.cells) + bool(time_columns([self.leaf]))
        score += bool(_START.search(self.leaf)) - 2 * (self.names_end or bool(_NOT_SEEN.search(self.leaf)))
        return 2.5 if self.name == ARRIVAL else score

    @property
    def names_end(self) -> bool:
        return names_end(self.leaf, beside_start=True) or _END.search(self.leaf) is not None

    @cached_property
    def score_as_node(self) -> float:
        named = 3 * bool(_WHO.search(self.words)) + 2 * bool(_LABEL.search(self.leaf))
        named += 3 * all("@" in cell for cell in self.all_cells) - bool(_PART_OF_A_NAME.search(self.leaf))
        against = 4 * bool(PLACE.search(self.words)) + 3 * bool(_KIND.search(self.leaf))
        return (
            min(named, 4)
            - against
            + 0.5 * is_mac(self.cells[0])
            + self.name.startswith("@topic")
            - self.name.startswith("@first")
        )

    @cached_property
    def score_as_place(self) -> float:
        named = 3 * bool(
            PLACE.search(self.words) or self.name.startswith("@first")
        ) + 1.5 * self.name.startswith("@")
        against = 2 * bool(_WHO.search(self.leaf)) + 3 * bool(_KIND.search(self.leaf))
        against += 3 * any(words.search(self.leaf) for words in (_PART_OF_A_NAME, _OF_A_PERSON))
        return named - against + (-2.5 if self.is_constant else 2) + 0.1 * (not self.numbers)


def _moment(cell: str, options: ReadPlan) -> int | None:
    for each in () if is_open(cell) else (options, replace(options, day_first=True)):
        with suppress(ContactError):
            return read_moment(cell, each)[0]
    return None
