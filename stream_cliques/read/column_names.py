"""What the name of a column says about it."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import permutations

from stream_cliques.errors import SettingsError, shown
from stream_cliques.patterns import Pattern

_PAIR_WORDS = {
    (first, second)
    for firsts, seconds in (
        ("u", "v"),
        ("i", "j"),
        ("a", "b"),
        ("1", "2"),
        ("0", "1"),
        ("source src from origin orig", "target tgt dst dest destination to resp"),
        ("sender from", "recipient receiver to"),
        ("caller", "callee receiver recipient called"),
        ("tx transmitter", "rx receiver"),
        ("ego", "alter"),
        ("head", "tail"),
        ("left", "right"),
        ("first", "second"),
        ("observer scanner reporter", "observed scanned seen"),
        ("actor initiator", "recipient receiver partner target"),
        ("self own", "other peer"),
    )
    for first in firsts.split()
    for second in seconds.split()
}
_NODE_WORDS = Pattern(
    "(id|node|vertex|user|person|participant|individual|ind|badge|tag|device|phone|mac|ip|addr|address|"
    "host|account|agent|animal|name|uid|uuid|p|n|v|)+"
)
_TRAIT_WORDS = Pattern(
    "class|type|status|role|group|gender|sex|age|port|rssi|lat|lon|lng|x|y|z|c|s|room|dept|department|"
    "date|time|timestamp|t|valid|weight"
)
# Earlier lines win: a log with both `t` and `DateTime` keeps its exact time in `t`.
_TIME_NAMES = (
    Pattern("t|ts|time|timestamp|time stamp|epoch|unix ?(time|ts|timestamp)"),
    Pattern("date ?time|when|(t|ts|time|timestamp|epoch) (s|sec|secs|seconds|ms|us|ns|utc|local)"),
    Pattern(r".*\b(time|times|timestamp|timestep|datetime|ts|epoch|at)\b.*"),
    Pattern(r".*\bdate\b.*|zeit|zeitstempel|datum|fecha|temps|horodatage|tick|step|frame|seconds|sec"),
)
_OF_TIME = (
    r"(?:\b(?:t|ts|time|timestamp|date|datetime|at|seen|utc|s|sec|seconds?|ms|min|minutes?|frame|step) ?)*"
)
_START = Pattern(rf"(contact )?{_OF_TIME}(start|started|begin|onset|first|arrival|entry|enter) ?{_OF_TIME}")
_END = Pattern(rf"(contact )?{_OF_TIME}(end|ended|stop|terminus|finish|until) ?{_OF_TIME}")
_END_BESIDE_START = Pattern(rf"{_OF_TIME}(last|offset|departure|exit) ?{_OF_TIME}")
_NOT_TIME = Pattern(r"\b(zone|duration|offset|unit|format)\b")
_UNIT_WORDS = {
    word: unit
    for unit, words in (
        ("s", "s sec second"),
        ("ms", "ms msec milli millisec millisecond"),
        ("us", "us μs usec μsec micro microsec microsecond"),
        ("ns", "ns nsec nano nanosec nanosecond"),
        ("min", "min minute"),
        ("h", "h hr hour"),
        ("d", "d day"),
    )
    for singular in words.split()
    for word in (singular, singular + "s" * (len(singular) > 2 or singular == "hr"))
}


def spelled(name: str) -> str:
    return " ".join(words_of(name[:200]))


def _unglued(name: str) -> str:
    return re.sub(
        r"^(start|begin|end|stop)(?=time|date)|^(t|time|date)(?=start|begin|end|stop)",
        r"\g<0> ",
        spelled(name),
    )


def names_start(name: str) -> bool:
    return _START.fullmatch(_unglued(name)) is not None


def names_end(name: str, *, beside_start: bool = False) -> bool:
    words = _unglued(name)
    return bool(_END.fullmatch(words) or (beside_start and _END_BESIDE_START.fullmatch(words)))


def names_node(name: str) -> bool:
    words = words_of(name[:200])
    return bool(words) and len(words[-1]) < 25 and _NODE_WORDS.fullmatch(words[-1]) is not None


def words_of(name: str) -> tuple[str, ...]:
    """A name without its letter case and punctuation: `FromNodeId` and ` from_node_id` are the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """The position of a name. Letter case, spaces and punctuation count only where they tell names apart."""
    found = [place for place, name in enumerate(names) if name == wanted]
    if not found and (loose := "".join(words_of(wanted))):
        found = [place for place, name in enumerate(names) if "".join(words_of(name)) == loose]
    if len(found) > 1:
        raise SettingsError(
            f"{len(found)} columns are named {shown(wanted)}. Give roles by position: --columns u,v,_,t."
        )
    return found[0] if found else None


def time_columns(names: Sequence[str]) -> list[int]:
    """The positions whose names say "time" most plainly."""
    starts = [place for place, name in enumerate(names) if names_start(name)]
    words = ["" if starts and names_end(name, beside_start=True) else spelled(name) for name in names]
    for pattern in _TIME_NAMES:
        if found := [
            i for i, name in enumerate(words) if pattern.fullmatch(name) and not _NOT_TIME.search(name)
        ]:
            return found
    # Of only three columns, `start` and `end` are the nodes.
    return [place for place in starts if words[place] != "first"] if len(names) > 3 else []


def says_only_time(name: str) -> bool:
    """Whether a name is as plain as `time` or `time_ms`. `talk_time` may well be a duration."""
    return any(pattern.fullmatch(spelled(name)) for pattern in _TIME_NAMES[:2])


def unit_in(name: str) -> str | None:
    """The unit of time that a name states, as `time_ms` and `Time (min)` do."""
    words = words_of(name[:200])
    for word in words[: words.index("of")] if "of" in words else words:  # `time_of_day` counts no days
        ending = word.removeprefix("timestamp").removeprefix("time").removeprefix("epoch")
        if unit := _UNIT_WORDS.get(word) or (len(ending) > 1 and _UNIT_WORDS.get(ending)):
            return unit
    return None


def pair_columns(names: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of positions whose names say "the two nodes" most plainly, such as `id1` and `id2`."""
    ends = {"3", *(word for pair in _PAIR_WORDS for word in pair)}
    splits: dict[str, list[tuple[int, str]]] = {}  # `user_a` is the end "a" of the stem "user"
    for place, name in enumerate(names):
        words = words_of(name[:200])
        for i, word in enumerate(words):
            if word in ends and words[-1] not in ("rssi", "signal", "distance"):
                splits.setdefault("".join(words[:i] + words[i + 1 :]), []).append((place, word))
        if len(words) == 1 and (
            joined := re.fullmatch("(node|user|id|person|badge|tag)([abijuv])", words[0])
        ):
            splits.setdefault(joined[1], []).append((place, joined[2]))
    ranked: dict[int, set[tuple[int, int]]] = {}
    for stem, columns in splits.items():
        is_numbering = sum(word.isdigit() for _, word in columns) > 2  # V1, V2, V3 say nothing
        if not is_numbering and not _TRAIT_WORDS.fullmatch(stem):
            rank = 0 if not stem else 1 if len(stem) < 25 and _NODE_WORDS.fullmatch(stem) else 2
            for (u, first), (v, second) in permutations(columns[:20], 2):
                if (first, second) in _PAIR_WORDS and u != v:
                    ranked.setdefault(rank, set()).add((u, v))
    return sorted(ranked[min(ranked)]) if ranked else []


def listed_names(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(shown(name, 40) for name in names[:20]) + (", …" if len(names) > 20 else "")
