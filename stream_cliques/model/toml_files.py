"""TOML as people save it."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from datetime import timedelta
from typing import Any

from stream_cliques.errors import SettingsError
from stream_cliques.files import PathName, read_small_file
from stream_cliques.transcoding import whole_text

MAX_FILE_BYTES = 1 << 20


def read_toml(path: PathName, what: str, example: str) -> dict[str, Any]:
    """`what` names the contents in the plural, as in "the rules"."""
    data = read_small_file(path, what, MAX_FILE_BYTES)

    def refuse(_remark: str) -> None:
        raise UnicodeError  # a wrong guess would change a name in a rule without a word

    try:
        return tomllib.loads(re.sub(r"\r+\n?", "\n", whole_text(data, refuse)))
    except UnicodeError:
        raise SettingsError(f"{what} are not in UTF-8. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"this is not valid TOML: {error}. {example}") from None


def options_as_toml(options: Mapping[str, Any]) -> str:
    """Keywords of Python as the text of a --config file."""
    import tomli_w

    table = {name.replace("_", "-"): _plain(value) for name, value in options.items()}
    if table.get("day-first") is False:
        table["month-first"] = not table.pop("day-first")
    return tomli_w.dumps(table)


def _plain(value: object) -> object:
    if isinstance(value, timedelta):
        return f"{value // timedelta(microseconds=1)}us"
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value if isinstance(value, str | int | float) else str(value)


def options_in_toml(table: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `options_as_toml`."""
    options = {key.replace("-", "_"): value for key, value in table.items()}
    return options | {"day_first": False} if options.pop("month_first", False) else options


def nearest(word: str, known: Collection[str], cutoff: float = 0.5) -> str | None:
    by_case = {each.casefold(): each for each in known}
    return next(
        (by_case[each] for each in difflib.get_close_matches(word.casefold(), by_case, 1, cutoff)), None
    )
