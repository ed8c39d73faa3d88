"""Takes in the alerts that a webhook brings, and has them grouped at once."""

from collections.abc import Callable, Sequence

from connectors.alert import Alert
from plugin.incidents.active_alerts import ActiveAlerts


class WebhookIntake:
    """`wake` starts the tasks that act on new alerts."""

    def __init__(self, active: ActiveAlerts, clock: Callable[[], float], wake: Callable[[], None]) -> None:
        self._active, self._clock, self._wake = active, clock, wake
        self.pass_on: Callable[[Sequence[Alert], float], None] = lambda _alerts, _now: None
        """Gives the alerts to the other instances, if there are any."""

    def receive(self, alerts: Sequence[Alert]) -> bool:
        """Takes the alerts and passes them on; False when there is no room for them. Raises StoreError."""
        accepted = self.take(alerts)
        if accepted:
            self.pass_on(alerts, self._clock())
        return accepted

    def take(self, alerts: Sequence[Alert]) -> bool:
        """Takes the alerts on this instance only; False when there is no room for them."""
        accepted = self._active.from_webhook(alerts, self._clock())
        self._wake()
        return accepted
