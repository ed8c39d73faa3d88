"""Counts with their nouns, for notes and reports."""


def counted(number: int, noun: str) -> str:
    """Returns the number with its noun: `1 signal`, `2,000 signals`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
