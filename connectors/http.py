"""One HTTP session for every server: credentials, a deadline on the whole answer, and errors in words."""

import os
import re
import socket
import ssl
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote_plus, urljoin, urlsplit

import orjson
import requests
import urllib3

from connectors.cloud_auth import authenticator
from connectors.endpoint import Endpoint, cloud_of, is_loopback
from connectors.errors import (
    ForbiddenError,
    NotFoundError,
    RefusedError,
    RejectedError,
    ServerError,
    TimedOutError,
    TooExpensiveError,
    UnavailableError,
)

CONNECT_TIMEOUT = 5.0
# Several times the largest answer that the query budget allows.
MAX_ANSWER_BYTES = 512 * 2**20
_READ_BYTES = 2**20
_SHOWN_CHARACTERS = 300
# A shorter value, such as a tenant's number or `true`, is no secret, and hiding it would garble the message.
_SHORTEST_SECRET = 6


class Session(requests.Session):
    """Returns only 2xx answers, read whole; every other outcome is a ServerError.

    `timeout` bounds the whole exchange, where requests bounds only each silence. No redirect is followed,
    so credentials cannot travel. Nothing is retried here. A URL may be a path below the endpoint's root.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__()
        self.endpoint = endpoint
        self.verify = endpoint.verify and _authorities(endpoint)
        if endpoint.cert_file:
            key_file = endpoint.key_file or endpoint.cert_file
            self.cert = (str(endpoint.cert_file), str(key_file))
        if not endpoint.verify:
            urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
        # As in Prometheus's own tools, HTTP_PROXY does not apply to this machine.
        self.trust_env = not is_loopback(urlsplit(endpoint.url).hostname or "")
        self.headers["User-Agent"] = "foreshock"
        # Any callable keeps requests from replacing our credentials with those of ~/.netrc.
        self.auth = authenticator(endpoint.cloud_auth) if endpoint.cloud_auth else lambda request: request

    def request(self, method: Any, url: Any, **options: Any) -> requests.Response:  # type: ignore[override]
        endpoint = self.endpoint
        timeout = options.get("timeout") or endpoint.timeout
        deadline = time.monotonic() + timeout
        options.update(
            params={**endpoint.params, **(options.get("params") or {})},
            headers={**(options.get("headers") or {}), **endpoint.request_headers()},
            timeout=(min(CONNECT_TIMEOUT, timeout), timeout),
            verify=self.verify,
            cert=self.cert,
            allow_redirects=False,
            stream=True,
        )
        try:
            response = super().request(method, endpoint.url + url if url.startswith("/") else url, **options)
            response.raw = _BoundedBody(response.raw, endpoint, deadline)
            with response:
                _ = response.content
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise _transport_error(endpoint, error, timeout) from None
        if response.status_code >= 300:
            failure = self.error_for(response)
            seconds = response.headers.get("Retry-After", "")
            failure.status = response.status_code
            failure.retry_after = float(seconds) if seconds.isdecimal() else 0.0
            raise failure
        return response

    def error_for(self, response: requests.Response) -> ServerError:
        """Returns the error for a status of 300 or more. A subclass adds what its server's API says."""
        endpoint, status = self.endpoint, response.status_code
        if status < 400:
            return _redirected(endpoint, response)
        answered = self.describe(response)
        if status in (408, 504):
            return TimedOutError(f"{answered}.")
        if status == 429 or status >= 500:
            return UnavailableError(f"{answered}.")
        if b"messageId" in response.content and endpoint.kind != "Grafana":
            return _wrong_server(endpoint, "grafana")
        if _is_page(response) and (status in (401, 403) or "grafana" in response.text.lower()):
            return _wrong_server(endpoint, response.text + " login")
        if status in (401, 403):
            return (ForbiddenError if status == 403 else RefusedError)(
                f"{answered}; {_login_advice(endpoint)}."
            )
        return {404: NotFoundError, 413: TooExpensiveError}.get(status, RejectedError)(f"{answered}.")

    def describe(self, response: requests.Response) -> str:
        """The start of a message: who answered with which status, and its reason without our secrets."""
        reason = reason_in(self.endpoint, response)[:_SHOWN_CHARACTERS].rstrip(".")
        return f"{self.endpoint} answered {response.status_code}" + (f" ({reason})" if reason else "")

    def resolve_redirects(self, *_args: Any, **_options: Any) -> Any:
        # requests would read a redirect's body here, beyond our deadline and cap.
        return iter(())

    def json(self, method: str, url: str, **options: Any) -> Any:
        return parse_json(self.endpoint, self.request(method, url, **options))


class _BoundedBody:
    """A response's raw stream, which ends with an error past a deadline or a size."""

    def __init__(self, raw: Any, endpoint: Endpoint, deadline: float) -> None:
        self._raw, self._endpoint, self._deadline = raw, endpoint, deadline
        self.close, self.release_conn = raw.close, raw.release_conn

    def stream(self, _chunk_size: int, decode_content: bool) -> Iterator[bytes]:
        size = 0
        # Unlike `read`, this returns what has come, so that a trickle cannot outlast the deadline.
        while chunk := self._raw.read1(_READ_BYTES, decode_content=decode_content):
            size += len(chunk)
            if size > MAX_ANSWER_BYTES:
                raise TooExpensiveError(
                    f"{self._endpoint} sent more than {MAX_ANSWER_BYTES >> 20} MB at once."
                )
            if time.monotonic() > self._deadline:
                raise TimeoutError
            yield chunk


def _authorities(endpoint: Endpoint) -> str | bool:
    """Returns the file of certificate authorities to trust, or True for the list that requests brings.

    That list lacks a company's own authority, so the system's comes first.
    """
    named = endpoint.ca_file or os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
    return str(named or ssl.get_default_verify_paths().cafile or "") or True


def parse_json(endpoint: Endpoint, response: requests.Response) -> Any:
    try:
        return orjson.loads(response.content)
    except orjson.JSONDecodeError:
        if _is_page(response):
            raise _wrong_server(endpoint, response.text) from None
        raise UnavailableError(f"{endpoint} sent an answer that is cut off or is not JSON.") from None


def _is_page(response: requests.Response) -> bool:
    return response.content.lstrip()[:1] == b"<"


def _wrong_server(endpoint: Endpoint, page: str) -> RefusedError:
    for name, mark in (("Grafana", "grafana"), ("Alertmanager", "<title>alertmanager")):
        if name != endpoint.kind and mark in page.lower():
            return RefusedError(
                f"{endpoint.url} is a page of {name}; give the URL of {endpoint.kind} itself."
            )
    if re.search(r"log.?in|sign.?in|password|oauth|saml|\bsso\b|/auth", page, re.IGNORECASE):
        return RefusedError(
            f"{endpoint.url} leads to a login page; give a URL behind the proxy, "
            f"or set {endpoint.kind.lower()}.bearer_token."
        )
    return RefusedError(f"{endpoint.url} answers with a web page, not {endpoint.kind}'s API; check the path.")


def _login_advice(endpoint: Endpoint) -> str:
    section = endpoint.kind.lower()
    if endpoint.cloud_auth:
        return f"check that the identity behind {section}.auth may use it"
    if method := cloud_of(endpoint.url):
        return f"set {section}.auth to {method}"
    return f"check {section}.bearer_token, or {section}.username and password"


def _redirected(endpoint: Endpoint, response: requests.Response) -> RefusedError:
    try:
        target = urlsplit(urljoin(endpoint.url + "/", response.headers.get("Location", "")))
    except ValueError:
        return RefusedError(f"{endpoint} redirects to something that is not a URL; check the proxy.")
    shown = f"{target.scheme}://{target.netloc.rpartition('@')[2]}{target.path}"[:_SHOWN_CHARACTERS]
    if re.search(r"login|sign.?in|auth|sso|saml", shown, re.IGNORECASE):
        return RefusedError(
            f"{endpoint.url} redirects to a login page ({shown}), so it is a Grafana or a proxy; "
            f"give the URL of {endpoint.kind} itself, or credentials."
        )
    return RefusedError(f"{endpoint} redirects to {shown}; redirects are not followed, so give that URL.")


def reason_in(endpoint: Endpoint, response: requests.Response) -> str:
    """The server's own words for a failure, on one line and without our secrets."""
    try:
        body = orjson.loads(response.content)
        text = str(body.get("error") or body.get("message") or "") if isinstance(body, dict) else str(body)
    except orjson.JSONDecodeError:
        text = "" if _is_page(response) else response.text
    # Some proxies echo the request in their error. Cutting first would leave the start of a long token.
    credentials = str(response.request.headers.get("Authorization", "")).partition(" ")[2]
    aws_token = str(response.request.headers.get("X-Amz-Security-Token", ""))
    others = (endpoint.password.read(), aws_token, *endpoint.headers.values(), *endpoint.params.values())
    for secret in filter(None, (credentials, *(one for one in others if len(one) >= _SHORTEST_SECRET))):
        text = text.replace(secret, "<hidden>").replace(quote_plus(secret), "<hidden>")
    return " ".join(text.split())


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that requests and urllib3 have wrapped in it, outermost first."""
    while error:
        yield error
        wrapped = (getattr(error, "reason", None), *error.args, error.__cause__)
        error = next((one for one in wrapped if isinstance(one, BaseException)), None)


def _transport_error(endpoint: Endpoint, error: Exception, timeout: float) -> ServerError:
    """Returns the error for a failed connection, by the type of its cause.

    The libraries' own text is dropped, because it holds the full URL with its parameters.
    """
    causes, section = list(_causes(error)), endpoint.kind.lower()

    def caused_by(*kinds: type[BaseException]) -> bool:
        return any(isinstance(cause, kinds) for cause in causes)

    if caused_by(ssl.SSLCertVerificationError):
        return RefusedError(f"The certificate of {endpoint} is not trusted; set {section}.ca_file.")
    # A server that restarts hangs up in mid-handshake, which says nothing about our settings.
    if caused_by(ssl.SSLError) and not caused_by(ssl.SSLEOFError, ssl.SSLZeroReturnError):
        return RefusedError(
            f"TLS with {endpoint} failed; check the scheme, {section}.cert_file and key_file."
        )
    if caused_by(ConnectionRefusedError):
        return UnavailableError(f"Cannot reach {endpoint}: connection refused.")
    if caused_by(socket.gaierror, urllib3.exceptions.NameResolutionError):
        return UnavailableError(f"Cannot reach {endpoint}: no such host.")
    if caused_by(TimeoutError, requests.Timeout, urllib3.exceptions.ReadTimeoutError):
        return TimedOutError(f"{endpoint} did not answer within {timeout:.3g} s.")
    return UnavailableError(f"The connection to {endpoint} failed or broke off.")
