"""Bytes in any encoding become blocks of whole UTF-8 lines that end in a line feed."""

import codecs
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from stream_cliques.errors import ContactError, shown
from stream_cliques.logs.sources import ByteStream
from stream_cliques.read.byte_scans import count_lines
from stream_cliques.read.code_pages import guess_encoding, remark_on
from stream_cliques.read.plan import ReadPlan

MAX_LINE_BYTES = 1 << 20  # real lines are thousands of times shorter; past this a file is not a log

_BYTE_ORDER_MARKS = (  # UTF-32 first: its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class TextBlock(NamedTuple):
    first_line: int
    line_count: int
    data: bytes

    def lines(self) -> list[str]:
        """Bytes that are not UTF-8 survive as surrogates: they matter only in a column that is used."""
        return self.data.decode(errors="surrogateescape").split("\n")[:-1]

    def from_line(self, number: int) -> "TextBlock":
        dropped = min(max(number - self.first_line, 0), self.line_count)
        data = self.data.split(b"\n", dropped)[-1] if dropped else self.data
        return TextBlock(self.first_line + dropped, self.line_count - dropped, data)


class Lines(Sequence[bytes]):
    """Whole lines that are cut apart only when they are asked for, since a fast reader takes `data`."""

    def __init__(self, data: bytes) -> None:
        self.data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
        self._lines: list[bytes] | None = None

    def _cut(self) -> list[bytes]:
        if self._lines is None:
            self._lines = self.data.split(b"\n")[:-1]
        return self._lines

    def __len__(self) -> int:
        return len(self._cut())

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._cut())

    def __getitem__(self, place: Any) -> Any:
        return self._cut()[place]


def joined(lines: Sequence[bytes]) -> bytes:
    """With a line feed after each."""
    return lines.data if isinstance(lines, Lines) else b"\n".join([*lines, b""])


def utf8_pieces(
    stream: ByteStream, options: ReadPlan, note: Callable[[str], None] = lambda _: None
) -> tuple[bytes, Iterator[bytes]]:
    """The text's beginning, and all of it piece by piece."""
    encoding = _encoding_of(stream.head, options)
    pieces: Iterator[bytes] = iter(stream.read, b"")
    if encoding is None:
        pieces = _in_any_code_page(stream.name, pieces, note)
    elif encoding != "utf-8":
        pieces = _transcoded(stream.name, pieces, encoding)
    head = next(pieces, b"").removeprefix(codecs.BOM_UTF8)
    if head[:4096].count(0) > max(8, len(head[:4096]) // 400) and b"\0" in head[:64]:
        raise ContactError(
            f"{stream.name} is not text, nor any format that can be read: delimited text, JSON, Parquet, "
            "xlsx, or one of these in gz, bz2, xz, zst, zip or tar. If it is text, name its --encoding."
        )
    return head, chain([head], pieces)


def _encoding_of(head: bytes, options: ReadPlan) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if options.encoding is not None:
        return codecs.lookup(options.encoding).name
    even, odd = head[:1000:2], head[1:1000:2]  # every other byte of a digit in UTF-16 is zero
    if odd.count(0) > len(odd) / 2 and even.count(0) <= len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) <= len(odd) / 10:
        return "utf-16-be"
    return "utf-8" if b"\0" in head[:64] else None  # what is not text has no code page


def _in_any_code_page(name: str, pieces: Iterator[bytes], note: Callable[[str], None]) -> Iterator[bytes]:
    """The first bytes that are not ASCII decide, wherever in the file they come."""
    line = 1
    for piece in pieces:
        if not piece.isascii():
            while piece[-1] > 127 and len(piece) < 2 * MAX_LINE_BYTES and (more := next(pieces, b"")):
                piece += more  # so that no character is cut in two
            rest: Iterator[bytes] = chain([piece], pieces)
            if (encoding := guess_encoding(piece)) != "utf-8":
                note(remark_on(name, encoding, piece))
                rest = _transcoded(name, rest, encoding, line)
            yield from rest
            return
        line += count_lines(piece)
        yield piece


def _transcoded(name: str, pieces: Iterable[bytes], encoding: str, line: int = 1) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for piece in chain(pieces, [b""]):
        try:
            text = decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise ContactError(
                f"{name}, line {line}: the text is not valid {encoding} ({getattr(error, 'reason', error)}). "
                "Name the right --encoding, or save the file as UTF-8."
            ) from None
        line += text.count(b"\n")
        if text:
            yield text


def not_utf8(cell: str) -> str | None:
    """The complaint about a cell whose bytes are not UTF-8, if they are not."""
    try:
        cell.encode()
    except UnicodeEncodeError:
        raw = cell.encode(errors="surrogateescape")
        return (
            f"{shown(raw)} is not UTF-8. Name the file's code page: --encoding cp1252 (Western European "
            f"Windows) would read it as {shown(raw.decode('cp1252', 'replace'))}."
        )
    return None


def line_blocks(name: str, pieces: Iterable[bytes]) -> Iterator[TextBlock]:
    """Cut text at line ends of any kind. A line past the limit is refused before more of it is read."""
    line = 1
    rest = b""
    after_return = False
    for piece in pieces:
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return = piece.endswith(b"\r")
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        first_end = piece.find(b"\n")
        if len(rest) + (len(piece) if first_end < 0 else first_end) > MAX_LINE_BYTES:
            raise line_too_long(name, line, rest or piece)
        if first_end < 0:
            rest += piece
            continue
        end = piece.rfind(b"\n") + 1
        data, rest = b"".join((rest, memoryview(piece)[:end])), piece[end:]
        count = count_lines(data)
        yield TextBlock(line, count, data)
        line += count
    if rest := rest.rstrip(b"\x1a"):  # DOS tools end a file with Ctrl-Z
        yield TextBlock(line, 1, rest + b"\n")


def line_too_long(name: str, line: int, start: bytes) -> ContactError:
    return ContactError(
        f"{name}, line {line}: the line that begins {shown(start[:30].decode(errors='replace'))} is longer "
        f"than the limit of {MAX_LINE_BYTES:,} bytes. Check that this is a log with one contact a line."
    )
