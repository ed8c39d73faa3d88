"""From text to a tree, by promql-parser.

Its nodes do not say where they stand, and its printer loses escapes, quoted label names and a subquery's
colon. So its tree is walked beside the tokens, and each of our nodes keeps the text that it came from.

It also refuses a whole expression for one part that is not Prometheus's: a dotted name, Grafana's
`[$__rate_interval]`, or MetricsQL's functions and `rate(x)`. Users' rules and headers hold all of these, so
`parse_leniently` splits such text at its operators and gives the library each part that it can take.
"""

import re
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from typing import Any, Literal

import promql_parser as library

from connectors.promql import tree
from connectors.promql.text import parse_selector, quote, unquote
from connectors.promql.tokens import QUOTES, Token, Tokens, TooLongError, arguments_of, text_of, tokens_of
from connectors.promql.tree import LabelGrouping, Node
from connectors.times import parse_duration

# From the loosest to the tightest.
_PRECEDENCE = (("or",), ("and", "unless"), tuple(tree.COMPARISONS), ("+", "-"), ("*", "/", "%", "atan2"))
_OPERATORS = frozenset({"^"}.union(*_PRECEDENCE))
_LABEL_LISTS = ("by", "without", "on", "ignoring", "group_left", "group_right")
_KEYWORDS = frozenset({*_OPERATORS, *_LABEL_LISTS, "bool", "offset", "inf", "nan", "keep_metric_names"})
_NAME = re.compile(r"[a-zA-Z_:][\w:.]*")
_ENDLESS = re.compile(r"\d{12}|\d{6}[yw]|[\d.]e|0x|inf|nan", re.IGNORECASE)
_AGGREGATIONS = ("sum", "avg", "min", "max", "count")
MAX_OPERATORS = 150
"""The library's time grows with the cube of a chain's length, and whatever reads a tree recurses on it."""

# Prometheus 2 has it, and the library follows Prometheus 3, which renamed it.
_TYPES = library.ValueType
library.register_extra_functions(
    [library.Function("holt_winters", [_TYPES.Matrix, _TYPES.Scalar, _TYPES.Scalar], _TYPES.Vector)]
)


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """The tree of PromQL, in which a metric's name may hold dots. Raises ValueError."""
    return _parsed(_tokens(text))


@lru_cache(maxsize=4096)
def parse_leniently(text: str) -> Node:
    """As `parse`, but parts that the parser refuses are kept, with the selectors in them.

    Raises ValueError for text that no dialect could take, such as a missing bracket or operand.
    """
    return _lenient(_tokens(text))


def is_valid(text: str) -> bool:
    """Whether Prometheus would take it."""
    try:
        _library_tree(_tokens(text), dotted=False)
    except ValueError:
        return False
    return True


def _tokens(text: str) -> Tokens:
    def operators(tokens: Tokens) -> int:
        return sum(operators(one.inner) if one.bracket == "(" else one.word in _OPERATORS for one in tokens)

    if operators(tokens := tokens_of(text)) > MAX_OPERATORS:
        raise TooLongError("the expression is too long")
    return tokens


def _parsed(tokens: Tokens) -> Node:
    try:
        return _node(_library_tree(tokens), tokens)
    except IndexError:
        raise ValueError("a keyword is used as a name") from None


def _library_tree(tokens: Tokens, dotted: bool = True) -> Any:
    try:
        return library.parse(" ".join(_standard(tokens, dotted)))
    except BaseException as error:
        # A panic of the parser's Rust is no Exception, and its class cannot be imported.
        if isinstance(error, RecursionError | OverflowError) or type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        raise


def _standard(tokens: Tokens, dotted: bool, ranged: bool = False) -> Iterator[str]:
    """The tokens as the library takes them: it reads escapes in raw strings, and panics at long durations."""
    timed = ranged
    for token in tokens:
        if token.bracket:
            inner = _standard(token.inner, dotted, token.bracket != "{" and (timed or token.bracket == "["))
            yield token.bracket + " ".join(inner) + token.text[-1]
        elif timed and _ENDLESS.search(token.text):
            raise ValueError(f"{token.text[:40]} is no duration")
        elif token.text[0] == "`":
            yield quote(unquote(token.text))
        else:
            yield token.text.replace(".", "_") if dotted and _NAME.fullmatch(token.text) else token.text
        timed = ranged or token.word in ("offset", "@") or (timed and token.text in ("-", "+"))


def _placed(node: Node, tokens: Tokens) -> Node:
    return replace(node, text=text_of(tokens), span=(tokens[0].start, tokens[-1].end))


def _node(parsed: Any, tokens: Tokens) -> Node:
    """Our node for the library's, which was parsed from exactly these tokens."""
    if isinstance(parsed, library.NumberLiteral):
        return _placed(tree.Number(parsed.val), tokens)
    if isinstance(parsed, library.BinaryExpr):
        left, _, right = _split(tokens, (str(parsed.op),)) or ((), (), ())
        sides = _node(parsed.lhs, left), _node(parsed.rhs, right)
        return _placed(_binary(parsed, *sides), tokens)
    signs = next((at for at, token in enumerate(tokens) if token.text not in ("+", "-")), 0)
    if isinstance(parsed, library.UnaryExpr):
        return _placed(tree.Negation(_node(parsed.expr, tokens[signs:])), tokens)
    if isinstance(parsed, library.ParenExpr):
        return _node(parsed.expr, tokens[signs].inner)
    return _placed(_operand(parsed, tokens[signs:]), tokens[signs:])


def _operand(parsed: Any, tokens: Tokens) -> Node:
    if isinstance(parsed, library.StringLiteral):
        return tree.String(parsed.val)
    if isinstance(parsed, library.Call):
        pairs = zip(parsed.args, arguments_of(tokens[1]), strict=True)
        return tree.FunctionCall(parsed.func.name, tuple(_node(arg, own) for arg, own in pairs))
    if isinstance(parsed, library.AggregateExpr):
        *before, last = arguments_of(tokens[-1] if tokens[1].word in _LABEL_LISTS else tokens[1])
        parameter = _node(parsed.param, before[0]) if before else None
        return tree.Aggregation(str(parsed.op), _node(parsed.expr, last), _grouping(parsed), parameter)
    if isinstance(parsed, library.SubqueryExpr):
        end = max(at for at, token in enumerate(tokens) if token.bracket == "[")
        durations = _seconds(parsed.range), _seconds(parsed.step), _seconds(parsed.offset)
        return tree.Subquery(_node(parsed.expr, tokens[:end]), *durations, str(parsed.at or ""))
    ranged = isinstance(parsed, library.MatrixSelector)
    instant = parsed.vector_selector if ranged else parsed
    if not (selector := _selector(tokens)):
        raise ValueError(f"{text_of(tokens)[:80]} is no selector of Prometheus")
    window = _seconds(parsed.range) if ranged else 0.0
    return replace(selector, range=window, offset=_seconds(instant.offset), at=str(instant.at or ""))


def _selector(tokens: Tokens) -> tree.Selector | None:
    """Of the name and the matchers with which the tokens begin."""
    head = tokens[:2] if len(tokens) > 1 and tokens[1].bracket == "{" else tokens[:1]
    found = parse_selector(text_of(head))
    return found and tree.Selector(*found, head_end=head[-1].end)


def _seconds(duration: timedelta | None) -> float:
    return duration.total_seconds() if duration else 0.0


def _grouping(parsed: Any) -> LabelGrouping:
    if not (modifier := parsed.modifier):
        return LabelGrouping(listed=True)
    return LabelGrouping(frozenset(modifier.labels), modifier.type == library.AggModifierType.By)


def _binary(parsed: Any, left: Node, right: Node) -> tree.Binary:
    if not (modifier := parsed.modifier):
        return tree.Binary(str(parsed.op), left, right)
    matching, sides = LabelGrouping(), library.VectorMatchCardinality
    if listed := modifier.matching:
        matching = LabelGrouping(frozenset(listed.labels), listed.type == library.LabelModifierType.Include)
    many: Literal["", "left", "right"] = (
        "left" if modifier.card == sides.ManyToOne else "right" if modifier.card == sides.OneToMany else ""
    )
    borrowed = frozenset(modifier.group_labels or ())
    return tree.Binary(str(parsed.op), left, right, modifier.return_bool, matching, many, borrowed)


def _split(tokens: Tokens, operators: Container[str]) -> tuple[Tokens, Tokens, Tokens] | None:
    """The left side, the operator with its modifiers, and the right side. Only `^` binds to the right."""
    found, at = None, 1
    while at < len(tokens):
        if tokens[at].word not in _OPERATORS or tokens[at - 1].word in ("offset", "@", "+", "-"):
            at += 1
            continue
        right = at + 1
        while right < len(tokens) and (word := tokens[right].word) in ("bool", *_LABEL_LISTS[2:]):
            has_labels = word != "bool" and right + 2 < len(tokens) and tokens[right + 1].bracket == "("
            right += 2 if has_labels else 1
        if tokens[at].word in operators and not (found and tokens[at].text == "^"):
            found = tokens[:at], tokens[at:right], tokens[right:]
        # What follows an operator is an operand or its sign.
        at = right + 1
    return found


def _lenient(tokens: Tokens) -> Node:
    while len(tokens) == 1 and tokens[0].bracket == "(":
        tokens = tokens[0].inner
    if not tokens:
        raise ValueError("an operand is missing")
    with suppress(ValueError):
        return _parsed(tokens)
    if split := next(filter(None, (_split(tokens, operators) for operators in _PRECEDENCE)), None):
        left, operator, right = split
        parsed = _library_tree(tokens_of(f"a {text_of(operator)} b"))
        return _placed(_binary(parsed, _lenient(left), _lenient(right)), tokens)
    parts = tuple(_parts(tokens))
    if tokens[0].word in _AGGREGATIONS and len(parts) == 1 and len(tokens) in (2, 4):
        clause = tokens[1:3] if tokens[1].word in _LABEL_LISTS else tokens[2:]
        with suppress(ValueError):
            grouping = _grouping(_library_tree(tokens_of(f"sum {text_of(clause)} (a)")))
            return _placed(tree.Aggregation(tokens[0].word, parts[0], grouping), tokens)
    if len(tokens) == 2 and tokens[1].bracket == "(" and _NAME.fullmatch(tokens[0].text):
        return _placed(tree.FunctionCall(tokens[0].text, parts), tokens)
    return _placed(tree.Foreign(text_of(tokens), parts), tokens)


def _parts(tokens: Tokens) -> Iterator[Node]:
    """What can be read among foreign tokens: selectors, and whatever stands in round brackets."""
    edge = Token(" ", False, 0, 0)
    for at, token in enumerate(tokens):
        before, after = tokens[at - 1] if at else edge, (*tokens[at + 1 : at + 2], edge)[0]
        is_call = after.bracket == "(" or after.word in ("by", "without")
        is_name = _NAME.fullmatch(token.text) and token.word not in _KEYWORDS and not is_call
        is_nameless = token.bracket == "{" and not _NAME.fullmatch(before.text)
        if token.bracket == "(" and before.word not in _LABEL_LISTS:
            yield from (_lenient(argument) for argument in arguments_of(token))
        elif token.text[0] in QUOTES:
            yield _placed(tree.String(unquote(token.text)), [token])
        elif (is_name or is_nameless) and (selector := _selector(tokens[at:])):
            head = [one for one in tokens[at : at + 2] if one.end <= selector.head_end]
            yield _placed(replace(selector, range=_range(tokens[at + len(head) :])), head)


def _range(tokens: Tokens) -> float:
    """The duration in the square brackets with which the tokens begin; 0 for `[$__rate_interval]`."""
    try:
        return parse_duration(text_of(tokens[0].inner)) if tokens and tokens[0].bracket == "[" else 0.0
    except ValueError:
        return 0.0
