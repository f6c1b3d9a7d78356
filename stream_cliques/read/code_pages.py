"""Which code page text is in, where it is not UTF-8. The guess decides how labels look, not who is who."""

import re

from stream_cliques.errors import shown
from stream_cliques.patterns import Pattern

_HIGH_BYTES = Pattern(rb"[\x80-\xff]+")
_JUDGED_BYTES = 1 << 16
_WORDS = Pattern(rb"[A-Za-z\x80-\xff]+")
# The letters beyond ASCII of each language that a code page serves. The first code page wins a tie.
_ALPHABETS = {
    "cp1252": [
        "àâæçéèêëîïôœùûüÿ",
        "äöüßé",
        "áéíóúüñ",
        "áàâãçéêíóôõú",
        "æøåé",
        "åäöé",
        "àèéìòù",
        "äöõüšž",
        "àçéèíïóòúü",
    ],
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["çğıİöşüâîû"],
}
# Spellings that a wrong code page makes, and that the right one seldom does.
_UNLIKELY = Pattern(
    r"^[øùòìèæãõ][aeiouáéíý]|ø[aeiouáéíý]|è[aeiouáíý]|[bcdfghjklmnpqrstvwxz]ì\w|[aeio][æê]$|õ$|zû|^ý|ý[klmnprstz]\w"
)
_ICELANDIC = Pattern(r"^þ[óoö]r|\wð(?:ur|r|a$|$)|[óúá].*[ðþ]|[ðþ].*[óúá]")


def guess_encoding(data: bytes) -> str:
    """`data` is the first text that is not ASCII. UTF-8 with a few damaged bytes is still UTF-8."""
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_JUDGED_BYTES]
    text = lines.decode(errors="surrogateescape")
    if 2 * len(re.findall("[\udc80-\udcff]", text)) <= len(re.findall("[^\0-\x7f]", text)):
        return "utf-8"
    runs = _HIGH_BYTES.findall(lines)
    are_accents = sum(map(len, runs)) < 2 * len(runs)  # accents stand alone, and other scripts in words
    if (latin := _latin_code_page(lines, are_accents)) is not None:
        return latin
    from charset_normalizer import from_bytes

    usual = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874", "cp850", "mac_roman"]
    best = from_bytes(lines, cp_isolation=[*usual, "cp932", "gb18030", "cp949", "cp950"]).best()
    return "latin-1" if best is None else best.encoding


def _latin_code_page(lines: bytes, are_accents: bool) -> str | None:
    """The one under which the most words are spelled in the letters of one language."""
    words = [word for word in dict.fromkeys(_WORDS.findall(lines)) if not word.isascii()][:2000]
    if not are_accents and 2 * sum(re.search(rb"[A-Za-z]{2}", word) is not None for word in words) <= len(
        words
    ):
        return None

    def fitting(page: str) -> int:
        return sum(_is_spelled_well(word.decode(page).replace("İ", "i").lower(), page) for word in words)

    pages = [page for page in _ALPHABETS if "\ufffd" not in lines.decode(page, "replace")]
    best = max(pages, key=fitting, default=None)
    if best is not None and 2 * fitting(best) > len(words):
        return best
    return "cp1252" if are_accents and "cp1252" in pages else None


def _is_spelled_well(word: str, page: str) -> bool:
    letters = {letter for letter in word if not letter.isascii()}
    if page == "cp1252" and (_ICELANDIC.search(word) or _UNLIKELY.search(word)):
        return _ICELANDIC.search(word) is not None
    return any(letters.issubset(alphabet) for alphabet in _ALPHABETS[page])


def remark_on(name: str, encoding: str, data: bytes) -> str:
    """It shows a word that the other Latin code pages would spell differently, so that the user can judge."""
    remark = f"{name} is not UTF-8, so it is read as {encoding}. If labels look wrong, give --encoding."
    for word in _WORDS.findall(data[:_JUDGED_BYTES]) if encoding in _ALPHABETS else ():
        pages = {word.decode(page, "replace"): page for page in reversed([encoding, *_ALPHABETS])}
        if others := [
            f"{shown(text)} in {page}" for text, page in pages.items() if page != encoding and text.isalpha()
        ]:
            return f"{remark} {shown(word.decode(encoding, 'replace'))} would be {' or '.join(others)}."
    return remark
