"""The first rows of a log as they were read, in words, so that a wrong reading shows at a glance."""

from contextlib import closing

from stream_cliques.logs.contact_log import ContactLog, rows_as_they_come
from stream_cliques.model.batch import DOWN, ONE_PLACE, OPEN, WEIGHT_UNIT, Contact
from stream_cliques.output.display import Display
from stream_cliques.output.text import label_text

_ROWS = 3


def rows_in_words(log: ContactLog, display: Display) -> list[str]:
    rows: list[Contact] = []
    with closing(rows_as_they_come(log)) as batches:
        for batch in batches:
            if len(rows := rows + batch[:_ROWS].rows()) >= _ROWS:
                break
    return [_in_words(row, display.fitted(row.moment, row.style)) for row in rows[:_ROWS]]


def _in_words(row: Contact, display: Display) -> str:
    words = [label_text(row.u)]
    if row.place is None:
        words += ["with", label_text(row.v)]
    elif row.place != ONE_PLACE:
        words += ["at", label_text(row.place)]
    elif row.point is None:
        words.append("is there")
    if row.point is not None:
        words += ["at", ", ".join(f"{axis} {value:.10g}" for axis, value in row.point.items())]
    if row.end in (OPEN, DOWN):
        words.append("from now on" if row.end == OPEN else "no longer")
    elif row.end is not None:
        words += ["until", display.time(row.end)]
    if row.weight is not None:
        words += ["with weight", f"{row.weight / WEIGHT_UNIT:g}"]
    return f"{display.time(row.moment)}  {' '.join(words)}"
