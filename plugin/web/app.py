"""The FastAPI application. Every error is `{"detail": "one sentence"}`."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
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
from plugin.web.webhook import webhook_routes

# The first class that fits decides.
_STATUS: tuple[tuple[type[Exception], int], ...] = (
    (StoreError, 503),
    (TimedOutError, 504),
    (UnavailableError, 503),
    (InputError, 400),
    (RejectedError, 400),
    (TooExpensiveError, 422),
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
    app.add_exception_handler(InputError, _failed)
    app.add_exception_handler(ServerError, _failed)
    app.add_exception_handler(RequestValidationError, _invalid)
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


def _answer(status: int, detail: str) -> JSONResponse:
    # JSON can carry half a surrogate pair in, which UTF-8 cannot carry out.
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)


def _failed(_request: Request, error: Exception) -> JSONResponse:
    return _answer(next(status for kind, status in _STATUS if isinstance(error, kind)), str(error))


def _wrong_method(request: Request, _error: Exception) -> JSONResponse:
    """Starlette would list the methods of only the first route with that path."""
    path, routes = request.scope["path"], request.app.openapi()["paths"]
    allowed = {
        method.upper() for name in routes if compile_path(name)[0].match(path) for method in routes[name]
    }
    answer = _answer(405, f"This path does not take {request.method}.")
    answer.headers["Allow"] = ", ".join(sorted(allowed)) or "GET"
    return answer


def _invalid(_request: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, RequestValidationError)
    if isinstance(error.body, bytes):
        # What `curl -d` sends unless it is told.
        return _answer(422, "Send the body as JSON, with the header `Content-Type: application/json`.")
    first = error.errors()[0]
    return _answer(422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}.")
