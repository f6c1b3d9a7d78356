"""A value as JSON, for messages and for cells."""

import json


def json_text(value: object) -> str:
    try:
        return json.dumps(value, default=str, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError):  # nested too deeply, or not from JSON at all
        return f"<{type(value).__name__}>"
