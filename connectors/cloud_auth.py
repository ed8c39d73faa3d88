"""Credentials that expire or sign: Amazon's SigV4, Google's and Azure's tokens, and OAuth2.

Each library is an extra, and is imported only when its method is chosen. None looks for credentials
before the first request. All are `auth` objects of requests, and raise ServerErrors.
"""

import importlib
import threading
import time
from collections.abc import Callable
from datetime import UTC
from functools import cache, partial
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import requests
from requests.auth import AuthBase

from connectors.endpoint import CloudAuth
from connectors.errors import InputError, RefusedError, ServerError, UnavailableError

AZURE_SCOPE = "https://prometheus.monitor.azure.com/.default"
GOOGLE_SCOPE = "https://www.googleapis.com/auth/monitoring.read"
_LIBRARIES = {
    "sigv4": ("botocore", "aws"),
    "google": ("google.auth", "google"),
    "azure": ("azure.identity", "azure"),
    "oauth2": ("authlib", "oauth2"),
}
_TOKEN_TIMEOUT = 10.0
# A token is renewed when this share of its life is over, so that one failed renewal loses nothing.
_RENEW_AT = 0.8
_RETRY_SECONDS = 5.0
_DEFAULT_LIFE = 300.0

Fetch = Callable[[], tuple[str, float]]
"""Returns a token and the seconds for which it is valid."""


@cache
def authenticator(auth: CloudAuth) -> AuthBase:
    """Returns the `auth` object for these settings.

    All sessions get the same one, and so share a token. Raises InputError.
    """
    module, extra = _LIBRARIES[auth.method]
    try:
        importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"`auth: {auth.method}` needs the extra `{extra}`; in Foreshock's folder, run "
            f'pip install ".[{extra}]".'
        ) from None
    if auth.method == "sigv4":
        return SigV4(auth.region)
    return BearerToken({"google": _google, "azure": _azure, "oauth2": _oauth2}[auth.method](auth))


class SigV4(AuthBase):
    """Signs for Amazon Managed Service for Prometheus, with the credentials that botocore finds."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._credentials: Any = None
        self._lock = threading.Lock()

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest

        # The signature spells a space as %20, where requests has written a plus.
        url = urlsplit(request.url or "")
        query = urlencode(parse_qsl(url.query, keep_blank_values=True), quote_via=quote)
        request.url = url._replace(query=query).geturl()
        signed = AWSRequest(request.method, request.url, data=request.body)
        SigV4Auth(self._current(), "aps", self._region).add_auth(signed)
        request.headers.update(signed.headers.items())
        return request

    def _current(self) -> Any:
        import botocore.session
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            with self._lock:
                self._credentials = self._credentials or botocore.session.get_session().get_credentials()
            if self._credentials:
                return self._credentials.get_frozen_credentials()
        except (BotoCoreError, ClientError, OSError) as error:
            raise _no_credentials("AWS", error) from None
        raise RefusedError(
            "No AWS credentials were found; give the pod or machine a role, or set AWS_ACCESS_KEY_ID."
        )


class BearerToken(AuthBase):
    """Sends a token, and fetches a new one before it expires."""

    def __init__(self, fetch: Fetch, clock: Callable[[], float] = time.monotonic) -> None:
        self._fetch, self._clock = fetch, clock
        self._lock = threading.Lock()
        self._token = ""
        self._failure: ServerError | None = None
        self._renew_at = self._expires_at = -float("inf")

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"Bearer {self._current()}"
        request.register_hook("response", self._drop_if_refused)  # type: ignore[no-untyped-call]
        return request

    def _drop_if_refused(self, response: requests.Response, **_options: Any) -> None:
        if response.status_code == 401:
            self._renew_at = min(self._renew_at, self._clock() + _RETRY_SECONDS)

    def _current(self) -> str:
        with self._lock:
            if (now := self._clock()) >= self._renew_at:
                try:
                    self._token, life = self._fetch()
                    self._failure, self._renew_at, self._expires_at = None, now + life * _RENEW_AT, now + life
                except ServerError as error:
                    self._failure, self._renew_at = error, self._clock() + _RETRY_SECONDS
            if self._failure and now >= self._expires_at:
                raise type(self._failure)(*self._failure.args)
            return self._token


def _google(auth: CloudAuth) -> Fetch:
    import google.auth
    from google.auth.exceptions import GoogleAuthError, TransportError
    from google.auth.transport.requests import Request

    def fetch() -> tuple[str, float]:
        transport = partial(Request(), timeout=_TOKEN_TIMEOUT)
        try:
            credentials: Any = google.auth.default(auth.scopes or [GOOGLE_SCOPE])[0]
            credentials.refresh(transport)
        except GoogleAuthError as error:
            raise _no_credentials("Google", error, passing=isinstance(error, TransportError)) from None
        expiry = credentials.expiry
        life = expiry.replace(tzinfo=UTC).timestamp() - time.time() if expiry else _DEFAULT_LIFE
        return credentials.token, life

    return fetch


def _azure(auth: CloudAuth) -> Fetch:
    from azure.core.exceptions import AzureError
    from azure.identity import DefaultAzureCredential

    def fetch() -> tuple[str, float]:
        try:
            with DefaultAzureCredential(
                connection_timeout=_TOKEN_TIMEOUT, read_timeout=_TOKEN_TIMEOUT, retry_total=0
            ) as credential:
                token = credential.get_token(*(auth.scopes or [AZURE_SCOPE]))
        except (AzureError, ValueError) as error:
            raise _no_credentials("Azure", error) from None
        return token.token, token.expires_on - time.time()

    return fetch


def _oauth2(auth: CloudAuth) -> Fetch:
    from authlib.common.errors import AuthlibBaseError
    from authlib.integrations.requests_client import OAuth2Session

    def fetch() -> tuple[str, float]:
        secret = auth.client_secret.read()
        try:
            with OAuth2Session(auth.client_id, secret, scope=" ".join(auth.scopes) or None) as session:
                token = session.fetch_token(
                    auth.token_url,
                    grant_type="client_credentials",
                    timeout=_TOKEN_TIMEOUT,
                    allow_redirects=False,
                    verify=str(auth.ca_file) if auth.ca_file else True,
                )
            return str(token["access_token"]), float(token.get("expires_in") or _DEFAULT_LIFE)
        except (AuthlibBaseError, KeyError, TypeError, ValueError) as error:
            reason = str(error).replace(secret, "<hidden>")
            raise _no_credentials("OAuth2", reason) from None
        except requests.RequestException as error:
            raise _no_credentials("OAuth2", error, passing=True) from None

    return fetch


def _no_credentials(issuer: str, reason: Exception | str, *, passing: bool = False) -> ServerError:
    text = " ".join(str(reason).split())[:400].rstrip(".")
    return (UnavailableError if passing else RefusedError)(f"Cannot get {issuer} credentials ({text}).")
