"""/api/v1/webhook: alerts pushed by Alertmanager or by Grafana's alerting."""

import logging
from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, StrictInt
from pydantic.alias_generators import to_camel

from connectors.alertmanager import parse_alert
from connectors.errors import UnavailableError
from plugin.incidents.active_alerts import MAX_PUSHED, MAX_PUSHED_CHARACTERS
from plugin.service.runtime import Runtime
from plugin.web.body_limits import MAX_BODY_BYTES
from plugin.web.guard import WEBHOOK_PATH

log = logging.getLogger(__name__)

MAX_ENTRIES = 1000
"""Labels, or annotations, of one alert."""


def _text(value: object) -> str:
    """The value, if it is text. Pydantic would take a number for a time too, and guess its unit."""
    if not isinstance(value, str):
        raise ValueError("a time is written in RFC 3339")
    return value


def _few(entries: object) -> object:
    """The entries, unless there are too many. Pydantic's errors cost far more memory than the entries."""
    if isinstance(entries, dict) and len(entries) > MAX_ENTRIES:
        raise ValueError(f"an alert has at most {MAX_ENTRIES:,} of these")
    return entries


class _Payload(BaseModel):
    # Both senders add fields from one version to the next.
    # A length limit also makes pydantic refuse text that is not valid Unicode, which could not be stored.
    model_config = ConfigDict(extra="ignore", alias_generator=to_camel, str_max_length=MAX_BODY_BYTES)


class PushedAlert(_Payload):
    status: Literal["firing", "resolved"] = "firing"
    labels: Annotated[dict[str, str], Field(min_length=1), BeforeValidator(_few)]
    annotations: Annotated[dict[str, str], BeforeValidator(_few)] | None = None
    starts_at: Annotated[AwareDatetime, BeforeValidator(_text)] | None = None
    generator_url: str | None = Field(default=None, alias="generatorURL")


class Notification(_Payload):
    alerts: list[PushedAlert] = Field(max_length=MAX_PUSHED, fail_fast=True)
    truncated_alerts: StrictInt | None = None


class Receipt(BaseModel):
    received: int


def webhook_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(tags=["alerts"])

    @router.post(WEBHOOK_PATH, status_code=202)
    def receive_alerts(notification: Notification) -> Receipt:
        """Takes pushed alerts and answers at once. Repeats change nothing; 503 asks the sender to retry."""
        now = runtime.prometheus.now()
        alerts = [parse_alert(one.model_dump(mode="json", by_alias=True), now) for one in notification.alerts]
        if not runtime.webhooks.receive(alerts):
            raise UnavailableError(
                f"More than {MAX_PUSHED} pushed alerts, or {MAX_PUSHED_CHARACTERS >> 20} MB of their text, "
                "would be firing; try again later."
            )
        if notification.truncated_alerts:
            log.warning(
                "A webhook left out %d alerts (max_alerts); only polling can find them.",
                notification.truncated_alerts,
            )
        standing_after = runtime.settings.incidents.standing_after
        if old := [one for one in alerts if one.state == "firing" and now - one.starts_at > standing_after]:
            log.info("%s began longer ago than incidents.standing_after, and opens no incident.", old[0].name)
        return Receipt(received=len(alerts))

    return router
