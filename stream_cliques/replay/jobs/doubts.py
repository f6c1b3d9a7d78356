"""After a search: the reasons to think that its options were not the ones that the user meant."""

from collections.abc import Hashable, Iterator, Sequence

from stream_cliques.logs.contact_log import ContactLog, first_fixes_of
from stream_cliques.model.settings import Settings
from stream_cliques.replay.row_log import RowLog


def about_grid(log: ContactLog | RowLog, settings: Settings, is_aligned: bool) -> Iterator[str]:
    if hint := settings.step_hint(log.grid):
        yield hint
    if isinstance(log, ContactLog) and log.options.shape.has_points and not is_aligned:
        from stream_cliques.replay.rhythm.fixes import better_align

        if align := better_align(first_fixes_of(log), settings.step):
            yield (
                "the step's grid cuts rounds of fixes in two, which splits their groups. "
                f"Give --align={align}."
            )


def in_no_result(members: Sequence[Hashable], noun: str) -> str:
    who = " and ".join(map(repr, members)) + (" is" if len(members) == 1 else " are together")
    return f"{who} in no {noun}. Labels are compared as text, with their letter case."
