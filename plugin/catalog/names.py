"""A metric's name as whole words, and as the catalogue spells it."""

import re
from functools import lru_cache

MAX_NAME = 300
"""Only this much of a name's end is read."""
_WORD = re.compile(r"p\d{2,4}(?!\d)|[1-5]xx|[^\W\d_]+?(?=p\d\d)|[^\W\d_]+|\d+|%")
_HUMP = re.compile(r"(?<=[a-z0-9])(?=[A-Z][a-zA-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_STATISTIC = re.compile(r"p\d+|\d+|avg|average|mean|median|max|sum|count|bucket|total")
_SHORT_PIECES = frozenset({"io", "fs", "rx", "tx", "gc", "db", "fd", "ms"})
"""Any other piece of a word has three letters or more: `backup` does not end in `up`."""
_LONGEST_PIECE = 16


def spelled(name: str) -> str:
    """The name in lower case with underscores for dots, and without `_total`."""
    return name.lower().replace(".", "_").removesuffix("_total")


def histogram_of(name: str) -> str:
    """`x` for `x_bucket`, `x_sum` and `x_count`."""
    return re.sub("_(bucket|sum|count)$", "", name)


def words_of(name: str, vocabulary: frozenset[str] = frozenset()) -> list[str]:
    """The words of `cpu_usage`, `cpuUsage` or `CPU usage`, and with a vocabulary those of `cpuusage`."""
    tokens = _WORD.findall(_HUMP.sub(" ", name[-MAX_NAME:]).lower())
    return [word for token in tokens for word in _pieces(token, vocabulary)]


@lru_cache(maxsize=16_384)
def _pieces(token: str, vocabulary: frozenset[str]) -> list[str]:
    """The fewest known words that make up all of the token; else the token itself."""
    if len(token) < 5 or not vocabulary or token in vocabulary:
        return [token]
    best: dict[int, list[str]] = {0: []}
    for end in range(2, len(token) + 1):
        for start in range(max(0, end - _LONGEST_PIECE), end - 1):
            piece = token[start:end]
            fits = start in best and piece in vocabulary and (len(piece) > 2 or piece in _SHORT_PIECES)
            if fits and (end not in best or len(best[start]) + 1 < len(best[end])):
                best[end] = [*best[start], piece]
    return best.get(len(token), [token])


@lru_cache(maxsize=16_384)
def family_of(name: str) -> str:
    """The name without its statistic: the same for a latency's mean and all its quantiles."""
    return "".join(word for word in words_of(name) if not _STATISTIC.fullmatch(word))


def quantile_in(name: str) -> float | None:
    """0.9 for `latency_p90` and for `latency_90`."""
    words = words_of(name)
    digits = next((word[1:] for word in words if word[0] == "p" and word[1:].isdigit()), "")
    if not digits and words and words[-1] in ("50", "75", "90", "95", "99", "999"):
        digits = words[-1]
    return float(f"0.{digits}") if digits and digits != "100" else None
