"""Text in any encoding as UTF-8. It is UTF-8 unless the user names another, or its bytes show otherwise."""

import codecs
from collections.abc import Callable

_USUAL_ENCODINGS = (
    *("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"),
    *("cp932", "gb18030", "cp949", "big5"),
)
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE


def is_utf8_text(data: bytes, *, is_whole: bool = True) -> bool:
    """Unless it `is_whole`, the data may end within a character."""
    try:
        return b"\0" not in data and (data.isascii() or bool(codecs.utf_8_decode(data, "strict", is_whole)))
    except UnicodeDecodeError:
        return False


def guessed_encoding(data: bytes, name: str, note: Callable[[str], None]) -> str:
    """For data that is no UTF-8 text. What is no text at all stays UTF-8, for its reader to reject."""
    import chardet

    found = chardet.detect(data, max_bytes=len(data), include_encodings=_USUAL_ENCODINGS, compat_names=False)
    encoding = codecs.lookup(found["encoding"] or "utf-8").name
    if not encoding.startswith("utf"):
        note(f"{name} is not UTF-8, so it is read as {encoding}. If labels look wrong, give --encoding.")
    return encoding


class Transcoder:
    """Takes one text a block at a time. A byte-order mark overrules the given `encoding`."""

    def __init__(
        self, name: str, encoding: str | None, note: Callable[[str], None], errors: str = "strict"
    ) -> None:
        self._name, self._note, self._errors = name, note, errors
        self.encoding = encoding and codecs.lookup(encoding).name
        self._decoder: codecs.IncrementalDecoder | None = None
        self._is_first, self._undecided = True, b""

    def to_utf8(self, block: bytes, *, is_last: bool = False) -> bytes:
        """Raises UnicodeError if the block does not fit an encoding other than UTF-8."""
        if self._is_first and block.startswith(_BYTE_ORDER_MARKS):
            self.encoding = None
        self._is_first = False
        if self.encoding is None:
            block, self._undecided = self._undecided + block, b""
            if is_utf8_text(block, is_whole=is_last):
                whole = len(block) if block[-1:].isascii() else codecs.utf_8_decode(block)[1]
                self._undecided = block[whole:]
                return block[:whole]
            self.encoding = guessed_encoding(block, self._name, self._note)
        if self.encoding == "utf-8":
            return block
        self._decoder = self._decoder or codecs.getincrementaldecoder(self.encoding)(self._errors)
        return self._decoder.decode(block, is_last).encode()


def whole_text(data: bytes, note: Callable[[str], None] = lambda _: None) -> str:
    """Of a small file. Raises UnicodeError if it is no text."""
    return Transcoder("it", None, note).to_utf8(data, is_last=True).decode("utf-8-sig")
