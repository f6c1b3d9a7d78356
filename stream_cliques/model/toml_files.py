"""TOML as people save it."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection
from typing import Any

from stream_cliques.errors import SettingsError
from stream_cliques.files import PathName, read_small_file

MAX_FILE_BYTES = 1 << 20


def read_toml(path: PathName, what: str, example: str) -> dict[str, Any]:
    """`what` names the contents in the plural, as in "the rules"."""
    data = read_small_file(path, what, MAX_FILE_BYTES)
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except UnicodeDecodeError:
        raise SettingsError(f"{what} are not in UTF-8. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"this is not valid TOML: {error}. {example}") from None


def nearest(word: str, known: Collection[str], cutoff: float = 0.5) -> str | None:
    by_case = {each.casefold(): each for each in known}
    return next(
        (by_case[each] for each in difflib.get_close_matches(word.casefold(), by_case, 1, cutoff)), None
    )
