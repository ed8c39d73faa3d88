"""PromQL's text as tokens nested by their brackets, each with its place in the text.

promql-parser offers neither its lexer nor places, which are needed to rewrite a part of a user's expression.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

MAX_TOKENS = 4000
"""The longest published rules have a few hundred; past this, parsing would overflow the stack."""
MAX_DEPTH = 64

_TOKEN = re.compile(
    r"""(?P<gap>(?:\s|\#[^\n]*)*+)
    (?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*`|[\d.]++[eE][-+]\d+|[\w:.]+|[<>=!]=|[=!]~|.|\Z)""",
    re.VERBOSE | re.DOTALL,
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
QUOTES = ("'", '"', "`")


@dataclass(frozen=True)
class Token:
    """One word, string or operator, or a pair of brackets with all that they hold."""

    text: str
    """Without comments, and with single spaces."""
    spaced: bool
    start: int
    end: int
    inner: tuple["Token", ...] = ()

    @property
    def bracket(self) -> str:
        """Its opening bracket, or nothing."""
        return self.text[0] if self.text[0] in _CLOSING else ""

    @property
    def word(self) -> str:
        return self.text.lower()


Tokens = Sequence[Token]


class TooLongError(ValueError):
    """The text may be PromQL, but is past the limits within which parsing is quick."""


def tokens_of(text: str) -> list[Token]:
    """Raises ValueError for an open string or bracket, and for text past the limits."""
    levels: list[list[Token]] = [[]]
    for count, found in enumerate(_TOKEN.finditer(text)):
        token = Token(found["text"], bool(found["gap"]), *found.span("text"))
        if count > MAX_TOKENS or len(levels) > MAX_DEPTH:
            raise TooLongError("the expression is too long or too deeply nested")
        if token.text in QUOTES:
            raise ValueError("a string is not closed")
        if token.text in _CLOSING:
            levels.append([token])
        elif token.text in _CLOSING.values():
            if len(levels) == 1 or _CLOSING[levels[-1][0].text] != token.text:
                raise ValueError(f"unexpected {token.text!r}")
            opening, *inner = levels.pop()
            whole = opening.text + text_of(inner) + token.text
            levels[-1].append(Token(whole, opening.spaced, opening.start, token.end, tuple(inner)))
        elif token.text:
            levels[-1].append(token)
    if len(levels) > 1:
        raise ValueError("a bracket is not closed")
    return levels[0]


def text_of(tokens: Tokens) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens).strip()


def arguments_of(brackets: Token) -> list[list[Token]]:
    """What stands between the commas."""
    arguments: list[list[Token]] = [[]]
    for token in brackets.inner:
        if token.text == ",":
            arguments.append([])
        else:
            arguments[-1].append(token)
    return [argument for argument in arguments if argument]
