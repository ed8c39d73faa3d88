"""Small turns of phrase that notes and reports share."""


def counted(number: int, noun: str) -> str:
    """`1 signal`, `2,000 signals`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
