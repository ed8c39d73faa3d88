"""/healthz, /readyz and /metrics, which need no token; and /api/v1/status, which does."""

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, HTTPException, Response
from prometheus_client import generate_latest
from pydantic import BaseModel

from plugin.service.runtime import Runtime

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
# About what a page takes to draw.
_REQUEST_BYTES = 4 * 2**20


class Health(BaseModel):
    status: str = "ok"


class EarlyWarningStatus(BaseModel):
    model_silent: bool
    reason: str
    """Why the model gives no warnings: it has too little history, or failed its validation."""
    known_limits: int
    """Signals that are watched for a trend towards their limit, with or without a model."""
    warnings: int


class Status(BaseModel):
    watching: bool
    """Whether there is history to analyse."""
    leader: bool
    """False on a standby, where several instances share a database."""
    alertmanagers: list[str]
    """The replicas that answer."""
    problems: dict[str, str]
    """For each background task whose last run failed, why."""
    early_warnings: EarlyWarningStatus | None
    """Null when they are turned off."""


def health_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(tags=["health"])

    # `wget --spider` and many load balancers probe with HEAD.
    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def healthz() -> Health:
        return Health()

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz")
    async def readyz() -> Health:
        """Ready once the first attempt to read Prometheus is over, whatever came of it.

        Incident pages must stay reachable during an outage, so a server that is down does not unready us.
        """
        if runtime.stopping:
            raise HTTPException(503, "Stopping.")
        if not runtime.started:
            raise HTTPException(503, "Starting.")
        if problem := await _why_no_request_can_run():
            raise HTTPException(503, problem)
        return Health()

    @router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    def metrics() -> Response:
        return Response(generate_latest(runtime.metrics.registry), media_type=_TEXT_FORMAT)

    @router.get("/api/v1/status")
    async def status() -> Status:
        """What is not working, and why. It needs no thread, and so answers even when memory has run out."""
        problems, outlook = runtime.problems(), runtime.outlook()
        if problem := await _why_no_request_can_run():
            problems["requests"] = problem
        return Status(
            watching=runtime.watcher.ready,
            leader=runtime.role.acts(),
            alertmanagers=runtime.replicas.reachable(),
            problems=problems,
            early_warnings=EarlyWarningStatus(
                model_silent=bool(outlook.silence),
                reason=outlook.silence,
                known_limits=outlook.limit_count,
                warnings=len(outlook.warnings),
            )
            if outlook
            else None,
        )

    return router


async def _why_no_request_can_run() -> str:
    """The reason if memory is too short to start a request's thread, else an empty string."""
    try:
        # With a limiter of its own, the probe does not queue behind slow requests.
        await to_thread.run_sync(bytearray, _REQUEST_BYTES, limiter=CapacityLimiter(1))
    except (MemoryError, RuntimeError):
        return "Foreshock is out of memory and cannot answer requests; raise its limit."
    return ""
