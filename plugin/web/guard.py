"""Who may ask what: the token, requests from other sites, the cost of a body, and protective headers."""

import asyncio
import base64
import hmac
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from connectors.endpoint import is_loopback
from connectors.errors import InputError
from plugin.config import Settings
from plugin.web import body_limits
from plugin.web.body_limits import MAX_BODY_BYTES, SMALL_BODY_BYTES
from plugin.web.responses import error_response

BODY_SECONDS = 30.0
"""For a body to arrive; for a large one, as long again to wait for its turn."""
WEBHOOK_PATH = "/api/v1/webhook"
OPEN_PATHS = ("/healthz", "/readyz", "/metrics")
_READING = ("GET", "HEAD", "OPTIONS")
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def require_protection(settings: Settings) -> None:
    secret = settings.api.secret
    if secret and not secret.read():
        raise InputError("The API token is empty; check api.token or api.token_file.")
    if not (secret or settings.api.allow_unauthenticated or is_loopback(settings.address[0])):
        raise InputError(
            f"Listening on {settings.listen} needs api.token, or api.allow_unauthenticated to go without one."
        )


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._secret = settings.api.secret
        self._external = urlsplit(settings.external_url)
        self._local_only = not (self._secret or settings.api.allow_unauthenticated)
        self._large_body = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope)
        if refusal or scope["method"] in _READING:
            return await (refusal or self._app)(scope, receive, send_protected)
        async with AsyncExitStack() as turn:
            body = await self._admitted_body(scope, receive, turn)
            if isinstance(body, bytes):
                return await self._app(scope, _replaying(body, receive), send_protected)
        return await body(scope, receive, send_protected)

    async def _admitted_body(self, scope: Scope, receive: Receive, turn: AsyncExitStack) -> bytes | Response:
        """The body, or the refusal of it. A large one holds the one `turn` until it has been answered."""
        body = bytearray()
        try:
            if not await _read(receive, body, SMALL_BODY_BYTES):
                try:
                    async with asyncio.timeout(BODY_SECONDS):
                        await turn.enter_async_context(self._large_body)
                except TimeoutError:
                    return error_response(scope, 503, "Other large requests are being read; try again.")
                await _read(receive, body, MAX_BODY_BYTES)
        except (TimeoutError, ConnectionError):
            return error_response(scope, 408, f"The request's body did not arrive within {BODY_SECONDS:g} s.")
        whole = bytes(body)
        del body
        limits = body_limits.WEBHOOK if scope["path"] == WEBHOOK_PATH else body_limits.OTHER
        return error_response(scope, 413, reason) if (reason := body_limits.excess(whole, limits)) else whole

    def _refusal(self, scope: Scope) -> Response | None:
        headers, reading = Headers(scope=scope), scope["method"] in _READING
        if reading and scope["path"] in OPEN_PATHS:
            return None
        if self._secret and not self._has_token(headers.get("authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="Foreshock", charset="UTF-8"'}
            return error_response(
                scope, 401, "Send the API token as a Bearer token, or as the password.", challenge
            )
        # Another site can point its own name at 127.0.0.1, and so become the same origin.
        if self._local_only and not self._is_our_name(headers.get("host", "")):
            return error_response(
                scope, 403, "Without an API token, use a loopback name or the host of external_url."
            )
        if not reading and self._from_another_site(headers):
            return error_response(scope, 403, "A page of another site may not write here.")
        return None

    def _has_token(self, authorization: str) -> bool:
        scheme, _, credentials = authorization.partition(" ")
        try:
            token = self._secret.read().encode()
            given = credentials.strip().encode("latin-1")
            if scheme.lower() == "basic":
                given = base64.b64decode(given).partition(b":")[2]
        except (InputError, ValueError):
            return False
        return scheme.lower() in ("basic", "bearer") and bool(token) and hmac.compare_digest(given, token)

    def _is_our_name(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or "localhost"
        except ValueError:
            return False
        return is_loopback(name) or name == self._external.hostname

    def _from_another_site(self, headers: Headers) -> bool:
        """Whether a browser sent the request from another site's page. Other clients name no origin."""
        if site := headers.get("sec-fetch-site"):
            return site not in ("same-origin", "none")
        origin = headers.get("origin")
        ours = {headers.get("host"), self._external.netloc} - {None, ""}
        return origin is not None and origin.partition("://")[2] not in ours


async def _read(receive: Receive, body: bytearray, limit: int) -> bool:
    """Adds to `body` until it is past `limit`, and returns whether it is whole.

    Raises ConnectionError when the sender has left, and TimeoutError when it is too slow.
    """
    async with asyncio.timeout(BODY_SECONDS):
        while len(body) <= limit:
            message = await receive()
            if message["type"] == "http.disconnect":
                raise ConnectionError
            body += message.get("body", b"")
            if not message.get("more_body"):
                return True
    return False


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
