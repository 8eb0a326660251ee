"""Wording that messages share."""


def plural(count: int, noun: str) -> str:
    """As in "1 signal" and "1,200 signals"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
