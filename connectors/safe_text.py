"""Users' text, made safe to show."""

import re

# Control characters but tab and line feed, the marks that change the direction of text, the separators of
# lines and paragraphs, and halves of surrogate pairs. Joiners stay: emoji and some scripts need them.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""The text with each character that could steer a terminal or reorder a line written as `\u001b`."""
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
