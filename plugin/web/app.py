"""The FastAPI application: its routes, and the status of each kind of error."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException
from starlette.routing import compile_path

from connectors.errors import (
    InputError,
    RejectedError,
    ServerError,
    TimedOutError,
    TooExpensiveError,
    UnavailableError,
)
from plugin import __version__
from plugin.service.runtime import Runtime
from plugin.store.database import StoreError
from plugin.web.changes import change_routes
from plugin.web.explanations import explanation_routes
from plugin.web.guard import Guard
from plugin.web.health import health_routes
from plugin.web.incidents import incident_routes, problems
from plugin.web.pages import page_routes
from plugin.web.responses import error_response, is_for_programs, own_path, root_link
from plugin.web.webhook import webhook_routes

# The first class that fits decides.
_STATUS: tuple[tuple[type[Exception], int], ...] = (
    (StoreError, 503),
    (TimedOutError, 504),
    (UnavailableError, 503),
    (TooExpensiveError, 422),
    (InputError, 400),
    (RejectedError, 400),
    (ServerError, 502),
)


def create_app(runtime: Runtime) -> FastAPI:
    app = FastAPI(
        title="Foreshock",
        version=__version__,
        responses=problems(400, 401, 403, 413, 422, 503, 504),
        # The interactive pages load scripts from other sites; /openapi.json stays.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.add_middleware(Guard, settings=runtime.settings)
    # Most handlers are coroutines, so that they answer even when no thread can be started.
    app.add_exception_handler(InputError, _failed)
    app.add_exception_handler(ServerError, _failed)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.add_exception_handler(HTTPException, _refused)
    app.add_exception_handler(405, _wrong_method)
    for routes in (
        health_routes,
        incident_routes,
        change_routes,
        explanation_routes,
        webhook_routes,
        page_routes,
    ):
        app.include_router(routes(runtime))
    return app


async def _failed(request: Request, error: Exception) -> Response:
    status = next(status for kind, status in _STATUS if isinstance(error, kind))
    return error_response(request.scope, status, str(error))


async def _refused(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    scope = request.scope
    unrouted = error.status_code == 404 and "route" not in scope and not is_for_programs(scope)
    if not unrouted:
        return error_response(scope, error.status_code, error.detail, error.headers)
    path = own_path(scope)
    if path.endswith("/") and (wanted := path.strip("/")):
        # Starlette's own redirect is absolute, and would leave the sub-path.
        query = f"?{request.url.query}" if request.url.query else ""
        return RedirectResponse(root_link(scope) + wanted + query)
    return error_response(scope, 404, "Check the address for a typing mistake.")


def _wrong_method(request: Request, _error: Exception) -> Response:
    """A 405 that lists the methods of every route with that path; Starlette lists only the first's."""
    path, routes = request.scope["path"], request.app.openapi()["paths"]
    allowed = {
        method.upper() for name in routes if compile_path(name)[0].match(path) for method in routes[name]
    }
    headers = {"Allow": ", ".join(sorted(allowed)) or "GET"}
    return error_response(request.scope, 405, f"This path does not take {request.method}.", headers)


async def _invalid(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    detail = f"{'.'.join(map(str, first['loc']))}: {first['msg']}."
    if isinstance(error.body, bytes):
        # What `curl -d` sends unless it is told.
        detail = "Send the body as JSON, with the header `Content-Type: application/json`."
    return error_response(request.scope, 422, detail)
