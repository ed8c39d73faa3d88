"""Hosts and ports in label values: `db1:5432`, `https://pay.example.org/health`, `[::1]:80`."""

import re
from functools import lru_cache
from typing import NamedTuple

from plugin.system.components import Labels

LOOPBACK = "localhost"
_ADDRESS = re.compile(
    r"(?:(?P<scheme>[a-z][a-z0-9+]*):///?(?:[^/@]*@)?)?(?P<host>\[[0-9a-f:]+\]|[\w.-]+)(?::(?P<port>\d+))?"
    r"(?P<path>/.*)?",
    re.IGNORECASE,
)
_USUAL_PORTS = {"http": "80", "https": "443"}


class Address(NamedTuple):
    host: str
    """LOOPBACK for 127.0.0.1 and ::1 too."""
    port: str
    path: str
    written: str
    """The host, and the port if one was given, as they stand in the text."""


@lru_cache(maxsize=65_536)
def address_in(text: str) -> Address | None:
    found = _ADDRESS.fullmatch(text)
    if not found or (found["path"] and not (found["scheme"] or found["port"] or "." in found["host"])):
        return None
    host = found["host"].strip("[]").lower().removesuffix(".")
    port = found["port"] or _USUAL_PORTS.get((found["scheme"] or "").lower(), "")
    written = ":".join(filter(None, (found["host"], found["port"])))
    return Address(LOOPBACK if host in ("127.0.0.1", "::1") else host, port, found["path"] or "", written)


def host_of(labels: Labels) -> str:
    """The machine behind `instance`, or nothing when that is a URL."""
    instance = labels.get("instance", "")
    address = None if "/" in instance else address_in(instance)
    return address.host if address else ""


def is_loopback(host: str) -> bool:
    return host == LOOPBACK or host.startswith("127.")
