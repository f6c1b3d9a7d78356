"""The label rule: a label read from a file or a feed is text, so `007` is not `7`, but 7 is "7"."""

import re
import unicodedata

from stream_cliques.errors import ContactError, shown
from stream_cliques.patterns import Pattern

MAX_LABEL_LENGTH = 4096  # characters; a long URL fits, a runaway quote does not
MISSING_LABEL = "a label is missing. Every contact needs two nodes; check --columns."
_MAC = Pattern(r"(?:[0-9a-f]{2}[-:. ]?){5}[0-9a-f]{2}", re.I | re.A)
_PADDING = " \t\r\n\xa0\u202f\u3000\ufeff\u200b"


def read_label(value: object) -> str:
    """The label that a cell or a JSON value stands for: without padding, and with accents composed."""
    if isinstance(value, str):
        label = value.strip(_PADDING)
        if len(label) > MAX_LABEL_LENGTH:
            raise ContactError(
                f"the label {shown(label[:40])}… has {len(label):,} characters, and the limit is "
                f"{MAX_LABEL_LENGTH:,}. Check the quotes and --columns."
            )
        if "\0" in label:
            raise ContactError(f"the label {shown(label)} holds a NUL byte. Check for a damaged file.")
        if label:
            return label if label.isascii() else _composed(label)
    elif type(value) is int:
        return str(value)
    elif isinstance(value, float) and abs(value) < 2**53:  # beyond, the digits of an ID are already lost
        return str(int(value)) if value.is_integer() else repr(value)
    elif isinstance(value, dict):
        raise ContactError(
            f"{shown(value)} is not a label. Name its key too, as in v=peer.id or v=peers.*.id."
        )
    elif value is not None:
        raise ContactError(f"{shown(value)} is not a label. Give text or a whole number.")
    raise ContactError(MISSING_LABEL)


def read_site(value: object) -> str:
    return _required_label(value, "the site is missing. With --by, every contact needs one.")


def read_place(value: object) -> str:
    return _required_label(value, "the place is missing. Every sighting needs one; check --columns.")


def read_device(value: object) -> str:
    return _required_label(value, "the device is missing. With --device, every row needs one.")


def _required_label(value: object, complaint: str) -> str:
    if value is None or (isinstance(value, str) and not value.strip(_PADDING)):
        raise ContactError(complaint)
    return read_label(value)


def _composed(label: str) -> str:
    try:
        label.encode()
    except UnicodeEncodeError:
        raise ContactError(f"the label {shown(label)} is not valid Unicode. Check the encoding.") from None
    return unicodedata.normalize("NFC", label.replace("\xa0", " "))


def folded(label: str, *, case: bool, mac: bool) -> str:
    """The one spelling of all that `--fold-case` and `--fold-mac` take for the same label."""
    if mac and _MAC.fullmatch(bare := label.strip(_PADDING)):
        digits = re.sub(r"[-:. ]", "", bare).lower()
        return ":".join(digits[place : place + 2] for place in range(0, 12, 2))
    return label.casefold() if case else label


def is_mac(label: str) -> bool:
    return _MAC.fullmatch(label) is not None
