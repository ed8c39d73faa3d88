"""Label names and values from the server's index, or by a query where the index cannot give them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from connectors import promql
from connectors.endpoint import Endpoint
from connectors.errors import RejectedError
from connectors.prometheus.backend import BackendFeature
from connectors.prometheus.budget import Account, Budget
from connectors.prometheus.queries import Queries


class LabelIndex(Queries):
    def __init__(self, endpoint: Endpoint, budget: Budget | None = None) -> None:
        super().__init__(endpoint, budget)
        self._newest_lists: dict[str, tuple[float, list[str]]] = {}

    def label_names(
        self, start: float, end: float, match: str = "", *, account: Account | None = None
    ) -> list[str]:
        """From the index. Where that cannot be filtered by `match`, they are those of all series."""
        if match:
            with suppress(RejectedError):
                return self._listed("", start, end, match, account)
        return self._listed("", start, end, "", account)

    def label_values(
        self, label: str, start: float, end: float, match: str = "", *, account: Account | None = None
    ) -> list[str]:
        """From the index, which reads no samples and may add values from hours around the interval.

        Where the index cannot be filtered, metrics are picked by their names alone. Where it lists no other
        label, the values are those at `end` of the series that `match` selects, by default of `up`.
        """
        feature = BackendFeature.INDEX_FILTERS if label == "__name__" else BackendFeature.LABEL_VALUES
        if label == "__name__" and not match:
            return self._listed(label, start, end, "", account)
        if feature not in self.lacks:
            with suppress(RejectedError):
                return self._listed(label, start, end, match, account)
        if label == "__name__":
            name, matchers = promql.parse_selector(match) or ("", ())
            wanted = [matcher for matcher in matchers if matcher.label == label]
            listed = self._listed(label, start, end, "", account)
            values = [
                one for one in listed if name in ("", one) and all(m.matches({label: one}) for m in wanted)
            ]
        else:
            query = f"count by (__name__, {promql.label_name(label)}) ({match or 'up'})"
            values = sorted(
                {one.labels.get(label, "") for one in self.query(query, end, account=account)} - {""}
            )
        self.lacks.add(feature)
        return values

    def _listed(self, label: str, start: float, end: float, match: str, account: Account | None) -> list[str]:
        """A label's values, or without one the labels' names."""
        span = {"start": str(max(0, math.floor(start))), "end": str(max(0, math.ceil(end)))}
        params = {**span, "match[]": match} if match else span
        call = partial(self._api.get_label_values, _in_path(label)) if label else self._api.get_label_names
        optional = bool(match) or label not in ("", "__name__")
        answer = self._send(account, 0, lambda: _strings(call(params)), optional=optional)
        if optional:
            return answer.value
        newest_end, newest = self._newest_lists.get(label, (-math.inf, []))
        if answer.partial:
            # Discovery would otherwise drop the history of the metrics that a failed store holds.
            return sorted({*answer.value, *newest})
        if end >= newest_end:
            self._newest_lists[label] = (end, answer.value)
        return answer.value


def _strings(values: Sequence[Any] | None) -> list[str]:
    if not isinstance(values, list | None):
        raise TypeError("not a list")
    return sorted(str(value) for value in values or ())


def _in_path(label: str) -> str:
    """Prometheus 3's escaping of a dotted or UTF-8 label name."""
    if promql.label_name(label) == label:
        return label
    return "U__" + "".join(
        "__" if c == "_" else c if c.isascii() and c.isalnum() else f"_{ord(c):x}_" for c in label
    )
