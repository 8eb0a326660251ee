"""Names, and ways to say "off", as people type them and as YAML hands them over."""

from typing import Any


def folded(value: Any) -> Any:
    """A name in any letter case. Whatever is not text passes untouched."""
    return value.strip().lower() if isinstance(value, str) else value


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and folded(value) == "null")


def is_off(value: Any) -> bool:
    """YAML reads off and no as False."""
    return value is False or is_null(value) or (isinstance(value, str) and folded(value) in _OFF)


_OFF = ("none", "off", "no", "false", "never")
