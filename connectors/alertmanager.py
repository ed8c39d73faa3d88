"""Alertmanager's API v2 and its webhook payload, which Grafana's alerting also sends."""

import re
import socket
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

import orjson
import yaml

from connectors.alert import Alert, expression_in
from connectors.endpoint import Endpoint
from connectors.errors import RefusedError, UnavailableError
from connectors.http import Session, parse_json
from connectors.times import parse_duration

# Matcher syntax differs between versions in its escapes, so filters use only what needs none.
_PLAIN_NAME = re.compile(r"[a-zA-Z_]\w*", re.ASCII)
_PLAIN_VALUE = re.compile(r"[\w.:/@-]+", re.ASCII)
# Leaves room below the 8 KB request line of common proxies.
_MAX_FILTER_CHARACTERS = 2500
DEFAULT_GROUP_WAIT = 30.0
_EPOCH = datetime.fromtimestamp(0, UTC)
_LATEST_TIME = datetime(9000, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Route:
    receiver: str
    group_wait: float


@dataclass(frozen=True)
class AlertmanagerStatus:
    version: str
    peers: int
    """The members of its cluster, itself included; 0 without one."""
    routes: tuple[Route, ...]
    """The root route first, each with what it inherits."""
    started_at: float | None = None

    @property
    def group_waits(self) -> tuple[float, ...]:
        """The root route's, and then the others that occur."""
        return tuple(dict.fromkeys(route.group_wait for route in self.routes))

    def group_wait_for(self, alert: Alert) -> float:
        """The longest wait among the routes to its receivers. The API does not say which it took."""
        waits = [route.group_wait for route in self.routes if route.receiver in alert.receivers]
        return max(waits, default=self.group_waits[0])


class Alertmanager:
    """A client for one replica. Replicas do not share alerts, so each is read and written by itself."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._session = Session(endpoint)
        # Most of a listing is as it was a second ago, and parsing thousands of alerts again is costly.
        self._last_listing: tuple[bytes | None, list[Alert]] = (None, [])
        self._parsed: dict[tuple[object, ...], Alert] = {}

    def status(self) -> AlertmanagerStatus:
        status = self._session.json("GET", "/api/v2/status")
        try:
            return AlertmanagerStatus(
                version=str(status["versionInfo"]["version"]),
                peers=len(status["cluster"].get("peers") or ()),
                routes=_routes_in(status["config"]["original"]),
                started_at=_seconds(status.get("uptime")),
            )
        except (AttributeError, KeyError, TypeError, ValueError, yaml.YAMLError):
            raise self._not_alertmanager() from None

    def alerts(self, like: Sequence[Alert] = ()) -> list[Alert]:
        """The unresolved alerts. With `like`, at least those that have the same labels."""
        response = self._session.request("GET", "/api/v2/alerts", params={"filter": _filters(like)})
        last_body, last_alerts = self._last_listing
        if response.content == last_body:
            return list(last_alerts)
        listed = parse_json(self.endpoint, response)
        if not isinstance(listed, list):
            raise self._not_alertmanager()
        try:
            parsed = dict(map(self._parse, listed))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise self._not_alertmanager() from None
        if not like:
            self._parsed, self._last_listing = parsed, (response.content, list(parsed.values()))
        return list(parsed.values())

    def post(self, alerts: Iterable[Alert]) -> None:
        """Posts the alerts, each of which needs its `ends_at`. Times are kept to the millisecond."""
        body = [
            {
                "labels": dict(alert.labels),
                "annotations": dict(alert.annotations),
                "startsAt": _text(alert.starts_at),
                "endsAt": _text(alert.ends_at or 0.0),
                **({"generatorURL": alert.generator_url} if alert.generator_url else {}),
            }
            for alert in alerts
        ]
        headers = {"Content-Type": "application/json"}
        self._session.request("POST", "/api/v2/alerts", data=orjson.dumps(body), headers=headers)

    def _parse(self, fields: Mapping[str, Any]) -> tuple[tuple[object, ...], Alert]:
        version = (fields["fingerprint"], fields["startsAt"], fields["endsAt"], fields["status"]["state"])
        known = self._parsed.get(version)
        return version, known if known and known.annotations == fields["annotations"] else parse_alert(fields)

    def _not_alertmanager(self) -> RefusedError:
        return RefusedError(f"{self.endpoint.url} does not answer as Alertmanager's API v2 does.")


@lru_cache(maxsize=4)
def _routes_in(config: str) -> tuple[Route, ...]:
    def walk(node: Mapping[str, Any], parent: Route) -> Iterator[Route]:
        wait = parse_duration(node["group_wait"]) if "group_wait" in node else parent.group_wait
        route = Route(node.get("receiver", parent.receiver), wait)
        yield route
        for child in node.get("routes", ()):
            yield from walk(child, route)

    root = (yaml.load(config, yaml.BaseLoader) or {}).get("route", {})
    return tuple(walk(root, Route("", DEFAULT_GROUP_WAIT)))


def replicas_of(endpoint: Endpoint) -> list[Endpoint]:
    """One endpoint for each address of the endpoint's host, such as the pods of a headless Service."""
    parts = urlsplit(endpoint.url)
    try:
        found = socket.getaddrinfo(parts.hostname, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise UnavailableError(f"Cannot find the replicas of {endpoint}: no such host.") from None
    addresses = {str(entry[4][0]) for entry in found}
    # A dual-stack pod has two addresses and is still one replica.
    hosts = sorted(a for a in addresses if ":" not in a) or sorted(f"[{a}]" for a in addresses)
    port = f":{parts.port}" if parts.port else ""
    return [replace(endpoint, url=parts._replace(netloc=host + port).geturl()) for host in hosts]


def parse_alert(fields: Mapping[str, Any], received: float = 0.0) -> Alert:
    """Reads an alert of the API, where `status` is an object, or of a webhook, where it is a word."""
    status = fields.get("status")
    generator_url = fields.get("generatorURL") or ""
    starts_at = _seconds(fields.get("startsAt")) or received
    return Alert(
        labels=dict(fields["labels"]),
        starts_at=starts_at,
        fired_at=starts_at,
        ends_at=_seconds(fields.get("endsAt")),
        state="resolved" if status == "resolved" else "firing",
        annotations=dict(fields.get("annotations") or {}),
        generator_url=generator_url,
        expression=expression_in(generator_url),
        suppressed=isinstance(status, dict) and status.get("state") == "suppressed",
        receivers=tuple(receiver["name"] for receiver in fields.get("receivers") or ()),
    )


def _seconds(text: str | None) -> float | None:
    """Returns an RFC 3339 time as Unix seconds; None for the year 0001, which is Go's "no time"."""
    if not text or text.startswith("000"):
        return None
    moment = datetime.fromisoformat(text)
    return min(max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), 0.0), _LATEST_TIME)


def _text(seconds: float) -> str:
    return (_EPOCH + timedelta(milliseconds=round(seconds * 1000))).isoformat(timespec="milliseconds")


def _filters(alerts: Sequence[Alert]) -> list[str]:
    """Matchers that all of `alerts` meet. They only narrow the listing, so a dot may match any character."""
    filters: list[str] = []
    for name in sorted(alerts[0].labels) if alerts else ():
        values = sorted({alert.labels.get(name, "") for alert in alerts})
        matcher = f'{name}=~"{"|".join(values)}"'
        fits = sum(map(len, filters)) + len(matcher) <= _MAX_FILTER_CHARACTERS
        if fits and _PLAIN_NAME.fullmatch(name) and all(map(_PLAIN_VALUE.fullmatch, values)):
            filters.append(matcher)
    return filters
