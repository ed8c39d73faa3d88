"""The Prometheus client: queries and labels, and the server's status, rules and alerts."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import yaml

from connectors import promql
from connectors.alert import Alert
from connectors.endpoint import Endpoint
from connectors.errors import ForbiddenError, RefusedError, RejectedError, UnavailableError
from connectors.prometheus import responses
from connectors.prometheus.alerts import AlertPoll
from connectors.prometheus.backend import PROMETHEUS, Backend, BackendFeature, identify
from connectors.prometheus.budget import Account, Budget
from connectors.prometheus.connection import POLL_SECONDS
from connectors.prometheus.label_index import LabelIndex
from connectors.rules import AlertingRule, Rules


@dataclass(frozen=True)
class HeadStatus:
    """The series of the last few hours."""

    series: int
    largest: Mapping[str, int]
    """The series of the largest metrics, by name."""


class Prometheus(LabelIndex):
    """Safe to share between threads. Failures are ServerErrors.

    Every call is charged to an account, by default a new urgent one. What a backend lacks is learnt from
    its first refusal, and done another way from then on.
    """

    def __init__(self, endpoint: Endpoint, budget: Budget | None = None) -> None:
        super().__init__(endpoint, budget)
        self._backend: Backend | None = None
        self._alert_poll = AlertPoll(
            partial(self._poll, partial(self._get, "alerts")), partial(self._poll, self._read_rules)
        )

    def backend(self, *, account: Account | None = None) -> Backend:
        if self._backend is None:
            build = self._optional(account, lambda: dict(self._get("status/buildinfo") or {}))
            self._backend = identify(self.endpoint, build)
        return self._backend

    def missing_features(self) -> list[BackendFeature]:
        """Tries each with a request that reads next to nothing."""
        account, now = self.budget.account(), self.now()
        nothing = promql.Matcher("__name__", "=~", promql.any_of(["foreshock_none", "foreshock_nothing"]))
        self.matrix(promql.selector("", None, nothing), now // 1, 1.0, 1, account=account, estimate=1)
        self.label_values("job", now, now, "up", account=account)
        self.label_values("__name__", now, now, '{job="foreshock_none"}', account=account)
        found = {
            BackendFeature.RULES: self._optional(account, lambda: self._get("rules", type="alert")),
            BackendFeature.METADATA: self.metric_types(account=account),
            BackendFeature.HEAD_STATUS: self.head_status(account=account),
        }
        return [
            feature for feature in BackendFeature if feature in self.lacks or not found.get(feature, True)
        ]

    def metric_types(self, *, account: Account | None = None) -> dict[str, str]:
        """By family. Recorded and backfilled series have none, nor has a family that targets disagree on."""
        types = defaultdict(set)
        for entry in self._optional(account, lambda: self._api.get_metric_metadata("")) or ():
            types[entry["metric_name"]].add(str(entry["type"]))
        return {name: min(found) for name, found in types.items() if len(found) == 1}

    def head_status(self, *, account: Account | None = None) -> HeadStatus | None:
        """None for any server but Prometheus itself. Thanos has this API too, for its receivers alone."""

        def call() -> HeadStatus | None:
            status = self._get("status/tsdb") or {}
            if "headStats" not in status:
                return None
            largest = {row["name"]: int(row["value"]) for row in status["seriesCountByMetricName"] or ()}
            return HeadStatus(int(status["headStats"]["numSeries"]), largest)

        return (
            self._optional(account, call) if self.backend(account=account).name in (PROMETHEUS, "") else None
        )

    def external_labels(self, *, account: Account | None = None) -> dict[str, str]:
        """What the server adds to the alerts that it sends, and no local series has."""

        def call() -> dict[str, str]:
            # Prometheus prints `global` first; the scrape configurations after it can run to megabytes.
            section = self._get("status/config")["yaml"].partition("\nscrape_configs:")[0]
            try:
                config = yaml.load(section, yaml.BaseLoader) or {}
            except yaml.YAMLError as error:
                raise ValueError from error
            labels = (config.get("global") or {}).get("external_labels") or {}
            return {str(name): str(value) for name, value in labels.items()}

        return self._optional(account or self._polls.account(seconds=POLL_SECONDS), call) or {}

    def rules(self, *, account: Account | None = None) -> Rules:
        """Its rules; none where that API is missing, or fails and an `account` takes the note.

        Behind Thanos, Mimir and VictoriaMetrics they come from another process, which can be down alone.
        """

        def call() -> Rules:
            data = self._get("rules") or {}
            return Rules(responses.rules_of(data), responses.recording_rules_of(data))

        try:
            return self._optional(account, call) or Rules()
        except UnavailableError as error:
            if account is None or error.status < 400:
                raise
            account.note(f"The alerting rules could not be read, so they set no thresholds. {error}")
        return Rules()

    def active_alerts(self) -> list[Alert]:
        """Pending and firing, without external labels. One attempt, for a caller that polls.

        It also keeps `now` in step with the server.
        """
        self.now(ask=True)
        try:
            return self._alert_poll.alerts()
        except RejectedError:
            return []
        except RefusedError:
            # A token may allow queries and no more. If it does not even that, this raises.
            self.probe()
            return []

    def reload(self) -> None:
        """Makes the server read its rule files again."""
        try:
            self._session.reload()
        except ForbiddenError as error:
            if "Lifecycle" not in str(error):
                raise
            raise RefusedError(f"{self.endpoint} reloads only with --web.enable-lifecycle.") from None

    def _read_rules(self) -> list[AlertingRule]:
        return responses.rules_of(self._get("rules", type="alert") or {})
