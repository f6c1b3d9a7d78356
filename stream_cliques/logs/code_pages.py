"""Which code page text is in, where it is not UTF-8. The guess decides how labels look, not who is who."""

import re

_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
_JUDGED_BYTES = 1 << 16


def guess_encoding(data: bytes) -> str:
    """`data` is the first text that is not ASCII. UTF-8 with a few damaged bytes is still UTF-8."""
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_JUDGED_BYTES]
    text = lines.decode(errors="surrogateescape")
    if 2 * len(re.findall("[\udc80-\udcff]", text)) <= len(re.findall("[^\0-\x7f]", text)):
        return "utf-8"
    runs = _HIGH_BYTES.findall(lines)
    is_western = sum(map(len, runs)) < 2 * len(runs)  # accents stand alone, and other scripts in words
    if is_western and "\ufffd" not in lines.decode("cp1252", "replace"):
        return "cp1252"
    from charset_normalizer import from_bytes

    usual = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874", "cp850", "mac_roman"]
    best = from_bytes(lines, cp_isolation=[*usual, "cp932", "gb18030", "cp949", "cp950"]).best()
    return "latin-1" if best is None else best.encoding


def remark_on(name: str, encoding: str) -> str:
    return f"{name} is not UTF-8, so it is read as {encoding}. If labels look wrong, give --encoding."
