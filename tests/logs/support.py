import io

import openpyxl

from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoder import Decoder
from stream_cliques.live.sources.contract import Poll
from stream_cliques.live.watch import watch
from stream_cliques.logs.contact_log import read_contacts

CONTACTS = [("ann", "bob", 20), ("bob", "cy", 40), ("ann", "cy", 40), ("cy", "dee", 100)]


def text_of(pattern, header=None, contacts=CONTACTS, end="\n"):
    rows = [pattern.format(u=u, v=v, t=t, i=i) for i, (u, v, t) in enumerate(contacts)]
    return "".join(line + end for line in ([header] if header is not None else []) + rows)


CSV = text_of("{u},{v},{t}", "u,v,t")


def read(source, **options):
    return list(read_contacts(source, **options))


def notes_of(source, **options):
    notes = []
    read(source, on_note=notes.append, **options)
    return "\n".join(notes)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def decoded(*batches, **reading):
    """The contacts that a watch makes of batches of messages."""
    decoder = Decoder(watch([], 1, **reading)._session._options, DeadLetters())
    return [row for batch in batches for each in decoder.decode(Poll(batch)) for row in each.rows()]
