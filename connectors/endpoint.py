"""A server's URL, credentials and TLS settings."""

import base64
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from connectors.errors import InputError

# What a browser's address bar, or a curl command, holds after a server's root.
_PAGE = {
    "Prometheus": r"/(api/v1(/.*)?|graph|query|alerts|rules|targets|status|config|flags|tsdb-status"
    r"|service-discovery|metrics|vmui(/.*)?|-/(ready|healthy))$",
    "Alertmanager": r"/(api/v[12](/.*)?|metrics|-/(ready|healthy))$",
    "Grafana": r"/(api(/.*)?|d/.*|dashboards(/.*)?|explore|login|alerting(/.*)?)$",
}
# Kubernetes' API server, `kubectl proxy` and Rancher put an /api/v1 of their own before the root.
_KUBERNETES_PROXY = re.compile(r".*?/api/v1/namespaces/[^/]+/(services|pods)/[^/]+/proxy")
_MANAGED_HOSTS = {
    "sigv4": r"(^|\.)aps-workspaces(-fips)?\.(?P<region>[a-z0-9-]+)\.(vpce\.)?(amazonaws\.com|api\.aws)",
    "google": r"^monitoring\.googleapis\.com$",
    "azure": r"\.prometheus\.monitor\.azure\.\w+$",
}


@dataclass(frozen=True)
class Secret:
    """A value, or a file that holds it and may be rotated while we run."""

    value: str = field(default="", repr=False)
    file: Path | None = None

    def __bool__(self) -> bool:
        return bool(self.value or self.file)

    def read(self) -> str:
        if self.file is None:
            return self.value.strip()
        try:
            return self.file.read_text(encoding="utf-8").strip()
        except (OSError, UnicodeDecodeError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is not text"
            raise InputError(f"Cannot read the secret in {self.file}: {reason}.") from None


@dataclass(frozen=True)
class CloudAuth:
    """How to get credentials that expire, or that sign each request."""

    method: Literal["sigv4", "google", "azure", "oauth2"]
    region: str = ""
    scopes: tuple[str, ...] = ()
    token_url: str = ""
    client_id: str = ""
    client_secret: Secret = Secret()
    ca_file: Path | None = None


@dataclass(frozen=True)
class Endpoint:
    kind: str
    """`Prometheus`, `Alertmanager` or `Grafana`, for messages."""
    url: str
    """The root, without credentials or a trailing slash; safe to show."""
    bearer_token: Secret = Secret()
    username: str = ""
    password: Secret = Secret()
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    verify: bool = True
    headers: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)
    params: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)
    timeout: float = 30.0
    cloud_auth: CloudAuth | None = None

    def __str__(self) -> str:
        return f"{self.kind} at {self.url}"

    def request_headers(self) -> dict[str, str]:
        """Returns the extra headers and the credentials, which are read anew each time. Raises InputError."""
        headers = dict(self.headers)
        if self.bearer_token:
            headers["Authorization"] = f"Bearer {self.bearer_token.read()}"
        elif self.username:
            pair = f"{self.username}:{self.password.read()}".encode()
            headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        for name, value in headers.items():
            # The HTTP library's own complaint would print the value.
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) or re.search(r"[^\t -~]", value):
                raise InputError(f"The header {name!r} for {self.kind} holds characters that HTTP forbids.")
        return {name: value.strip() for name, value in headers.items()}


def cloud_of(url: str) -> str:
    """The `CloudAuth.method` of the managed service at this URL; empty for any other host."""
    host = urlsplit(url).hostname or ""
    return next((method for method, hosts in _MANAGED_HOSTS.items() if re.search(hosts, host)), "")


def aws_region_of(url: str) -> str:
    found = re.search(_MANAGED_HOSTS["sigv4"], urlsplit(url).hostname or "")
    return found["region"] if found else ""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def split_url(pasted: str, kind: str) -> tuple[str, str, str]:
    """The root, user and password in a URL as people paste it. Raises ValueError."""
    pasted = pasted.strip()
    try:
        parts = urlsplit(pasted if "://" in pasted else f"http://{pasted}")
        valid = bool(parts.hostname) and parts.port != 0 and not re.search(r"\s", parts.hostname or "")
    except ValueError:
        valid = False
    if not valid or parts.scheme not in ("http", "https"):
        # A password may hold a slash, or have been cut at a comma and so stand where a port would.
        scheme, slashes, rest = pasted.partition("://") if "://" in pasted else ("", "", pasted)
        shown = scheme + slashes + re.sub(r"\?.*|(?<=:)(?!\d+(/|$)).*", "", rest.rpartition("@")[2])
        raise ValueError(f"{shown!r} is not an HTTP URL such as http://{kind.lower()}.example")
    proxy = found[0] if (found := _KUBERNETES_PROXY.match(parts.path)) else ""
    path = proxy + re.sub(_PAGE[kind], "", parts.path.removeprefix(proxy).rstrip("/")).rstrip("/")
    root = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
    return root, unquote(parts.username or ""), unquote(parts.password or "")
