"""Pages and errors as responses. An error is `{"detail": "one sentence"}` for programs, else a page."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import Scope

from plugin.render.templating import render_template

_FOR_PROGRAMS = ("api", "healthz", "readyz", "metrics", "openapi.json")
_HEADINGS = {
    401: "Foreshock needs its token",
    404: "There is no such page",
    400: "This address is not valid",
    422: "This address is not valid",
}


def page_response(scope: Scope, template: str, status: int = 200, /, **context: Any) -> HTMLResponse:
    page = render_template(template, root=root_link(scope), **context)
    headers = {"Content-Security-Policy": f"{page.content_security_policy}; frame-ancestors 'none'"}
    return HTMLResponse(utf8(page.html), status, headers)


def error_response(
    scope: Scope, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    if is_for_programs(scope):
        return JSONResponse({"detail": utf8(detail).decode()}, status, headers)
    heading = _HEADINGS.get(status, HTTPStatus(status).phrase)
    page = page_response(scope, "error.html", status, status=status, heading=heading, detail=detail)
    page.headers.update(headers or {})
    return page


def is_for_programs(scope: Scope) -> bool:
    return own_path(scope).lstrip("/").partition("/")[0] in _FOR_PROGRAMS


def own_path(scope: Scope) -> str:
    """The path as it was sent, without the prefix under which the application is mounted."""
    sent: bytes = scope.get("raw_path") or scope["path"].encode()
    return sent.decode("latin-1").removeprefix(scope.get("root_path", ""))


def root_link(scope: Scope) -> str:
    """The first page's address relative to this one, which holds under any sub-path: `./` or `../`."""
    return "../" * (own_path(scope).count("/") - 1) or "./"


def utf8(text: str) -> bytes:
    # JSON can carry half a surrogate pair in, which UTF-8 cannot carry out.
    return text.encode(errors="replace")
