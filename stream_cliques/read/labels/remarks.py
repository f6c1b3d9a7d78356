"""Labels and times that are read as they stand, but probably mean something else. Each is mentioned once."""

import shlex
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_cliques.errors import shown
from stream_cliques.model.arrays import to_numpy
from stream_cliques.model.batch import Batch
from stream_cliques.model.times import time_text
from stream_cliques.patterns import Pattern
from stream_cliques.read.labels.rule import folded, is_mac

_TELLING_FIXES = 6
_FIRST_ROWS, _LATER_ROWS = 2000, 50  # whose labels are looked at: of the log, and then of each batch
_MOST_LABELS = 20_000
_CODE = Pattern(r"-[1-9]\d{0,3}")
_YEAR, _YEAR_2001 = 366 * 86_400, 10**9  # in seconds since 1970
_ROUNDED = Pattern(r"\d([.,]\d+)?E\+\d\d")
_FRACTION = Pattern(r"\d+\.0")
_PLACEHOLDER = Pattern(
    r"NA|N/A|n/a|NaN|nan|NULL|null|None|\\N|<NA>|#N/A|#REF!|#VALUE!|#NAME\?|unavailable|not_home|\?|-"
)

Advice: TypeAlias = dict[str, Any]  # reading options, by their names in Python
Advise: TypeAlias = Callable[[str, str, Advice], None]  # is given a topic, a remark and its advice


def mention_odd(labels: Iterable[str], advise: Advise) -> None:
    """These may be real labels, so they stay, but an export has more likely spoilt them."""
    for label in labels:
        if _PLACEHOLDER.fullmatch(label):
            text = f"If it stands for a missing value, give --ignore={shlex.quote(label)}."
            advice = {} if "?" in label else {"ignore": [label]}  # as a pattern, ? is any letter
            advise("placeholder", f"the label {shown(label)} counts as one node or place. {text}", advice)
        elif _FRACTION.fullmatch(label):
            text = "Labels are text, so 7.0 and 7 are two nodes. Export the column as whole numbers."
            advise(
                "float label", f"the label {shown(label)} looks like an ID saved as a fraction. {text}", {}
            )
        elif _ROUNDED.fullmatch(label):
            text = "All IDs that begin alike are now one node. Export the column again, as text."
            advise(
                "rounded",
                f"the label {shown(label)} looks like an ID that a spreadsheet has rounded. {text}",
                {},
            )


class Remarks:
    def __init__(self, advise: Advise) -> None:
        self._advise = advise
        self._rows_left, self._batches = _FIRST_ROWS, 0
        self._labels: set[str] = set()
        self._points: list[tuple[float, float]] = []
        self._spellings: dict[str, str] = {}
        self._unset: str | None = None  # the first time in 1970
        self._has_recent = self._has_middle = False

    def look_at(self, batch: Batch, has_place: bool) -> None:
        self._batches += 1
        if self._rows_left <= 0 and len(batch) < _LATER_ROWS and self._batches % 16:
            return  # on a feed of single messages, a look at each would cost a tenth of the work
        self._look_at_times(batch)
        size = max(self._rows_left, _LATER_ROWS)
        self._rows_left -= max(len(batch), _LATER_ROWS // 2)  # so that single messages soon use it up
        others = batch.v if not has_place or batch.places is None else batch.places
        for column in (batch.u, others) if len(self._labels) < _MOST_LABELS else ():
            if isinstance(column, list):
                labels = column[:size]
            elif column.type == "int64":
                labels = [lowest] if (lowest := int(to_numpy(column).min())) < 0 else []
            else:
                labels = column[:size].to_pylist()
            if not self._labels.issuperset(labels):
                self._look_at_labels(
                    [each for each in dict.fromkeys(map(str, labels)) if each not in self._labels]
                )

    def look_at_points(self, points: NDArray[np.void], radius: float) -> None:
        """Degrees have many decimals, lie far from 0 for their spread, and all fit in a radius of metres."""
        if len(self._points) >= _TELLING_FIXES or points.dtype.names != ("x", "y"):
            return
        self._points += points[:_FIRST_ROWS].tolist()
        first = np.array(self._points)
        spread, (lesser, greater) = np.ptp(first, axis=0).max(), np.sort(np.abs(first).max(axis=0))
        is_fine = (first != first.round(3)).mean() > 0.5
        if (
            len(first) >= _TELLING_FIXES
            and is_fine
            and lesser <= 90
            and 5 * spread < greater <= 180
            and spread < radius
        ):
            text = (
                f"x and y look like degrees, in which --radius {radius:g} takes in everybody. For metres, "
                "give "
                "them as lon and lat in --columns."
            )
            self._advise("degrees", text, {})

    def _look_at_labels(self, labels: list[str]) -> None:
        self._labels.update(labels)
        mention_odd(labels, self._advise)
        for label in labels:
            if _CODE.fullmatch(label):
                text = "If such ids are codes, as for an empty scan or an unknown device, give --ignore='-*'."
                self._advise(
                    "code", f"the negative id {label} counts as one node. {text}", {"ignore": ["-*"]}
                )
            plain = folded(unicodedata.normalize("NFKC", label).removesuffix("."), case=True, mac=True)
            if (other := self._spellings.setdefault(plain, label)) != label:
                self._mention_twins(other, label)

    def _mention_twins(self, one: str, other: str) -> None:
        advice: Advice = {}
        if is_mac(one) and is_mac(other) and one.casefold() != other.casefold():
            topic, how, advice = "mac", "are one MAC address", {"fold_mac": True}
        elif one.casefold() == other.casefold():
            topic, how, advice = "case", "differ only in case", {"fold_case": True}
        elif one.endswith(".") != other.endswith("."):
            topic, how = "full stop", "differ only by a full stop"
        else:
            topic, how = "width", "differ only in the width of their letters"
        remedy = "".join(f"give --{name.replace('_', '-')}" for name in advice) or "correct the log"
        text = (
            f"the labels {shown(one)} and {shown(other)} {how}, and count as two. If they are one, {remedy}."
        )
        self._advise(topic, text, advice)

    def _look_at_times(self, batch: Batch) -> None:
        """A clock that was never set starts in 1970. Times that merely count from 0 leave no gap after it."""
        if self._has_middle:
            return
        second = 10**batch.decimals
        lowest = int(batch.ticks[0] if len(batch) == 1 else batch.ticks.min())
        if lowest >= _YEAR_2001 * second:
            self._has_recent = True
        else:
            if max(-lowest, batch.span.latest // batch.tick) >= _YEAR * second:
                early, recent = np.abs(batch.ticks) < _YEAR * second, batch.ticks >= _YEAR_2001 * second
                self._has_middle = not (early | recent).all()
                self._has_recent |= bool(recent.any())
            self._unset = self._unset or time_text(batch.style.time(lowest * batch.tick))
        if self._unset and self._has_recent and not self._has_middle:
            bound = "2001-01-01" if batch.style.kind == "datetime" else _YEAR_2001
            self._advise(
                "unset clock",
                f"some times, such as {self._unset}, lie in 1970, decades before the others, as from a clock "
                f"that was never set. To drop those rows, give --where 't>{bound}'.",
                {"where": [f"t>{bound}"]},
            )
