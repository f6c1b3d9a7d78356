"""Arrow's compute kernels, for the steps that every small log goes through.

Importing `pyarrow.compute` writes a documented wrapper for each of some 300 kernels, which takes longer than
searching a small log. `Array.cast`, `take` and `dictionary_encode` import it too. It takes the names below
from the same private module.
"""

from typing import Any

import pyarrow as pa

try:
    from pyarrow import _compute
except ImportError:  # a later Arrow may move it
    from pyarrow import compute as _compute


def call(name: str, *arguments: Any) -> Any:
    return _compute.call_function(name, arguments)


def cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return _compute.call_function("cast", [array], _compute.CastOptions.safe(kind))


def encoded(array: pa.Array) -> pa.DictionaryArray:
    """The distinct values in order of appearance, and which of them each row holds. A null is a value."""
    return _compute.call_function("dictionary_encode", [array], _compute.DictionaryEncodeOptions("encode"))


def matches(array: pa.Array, pattern: str) -> pa.Array:
    return _compute.call_function("match_substring_regex", [array], _compute.MatchSubstringOptions(pattern))


def padded(array: pa.Array, width: int) -> pa.Array:
    return _compute.call_function("utf8_lpad", [array], _compute.PadOptions(width))
