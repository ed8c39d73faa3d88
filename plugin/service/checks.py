"""What `foreshock check` tries: each connection, the data folder, and discovery. It writes nothing."""

import os
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

from connectors.alertmanager import Alertmanager
from connectors.errors import ServerError, some
from connectors.grafana import Grafana
from connectors.times import format_duration
from plugin.catalog.coverage import Coverage
from plugin.config import Settings
from plugin.publish.grafana.annotations import TAG, missing_dashboard_note
from plugin.publish.links import incident_url
from plugin.service.jobs.alertmanager import replica_endpoints
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.summary import Summary
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import StoreError
from plugin.store.postgres import Postgres
from plugin.wording.counts import counted

_METRICS_SHOWN = 8
# An analysis takes a few seconds on a large server.
_COMFORTABLE_WAIT = 10.0
# Rules that run more often leave no wait that is safely between two evaluations.
_LONG_INTERVAL, _OFF_BEAT = 10.0, 5.0


@dataclass(frozen=True)
class CheckResult:
    subject: str
    state: Literal["ok", "note", "failed"]
    text: str
    bad_setting: bool = False
    """A failure that lies in the settings, not in a server."""


def run_checks(settings: Settings, progress: Callable[[str], None]) -> Iterator[CheckResult]:
    """The results of every check. Raises InputError for settings that the service would refuse."""
    for subject, check in (
        ("Prometheus", _prometheus),
        ("Alertmanager", _alertmanager),
        ("Grafana", _grafana),
        ("Database", _database),
        ("Service", _service),
    ):
        progress(f"Checking {subject}")
        try:
            yield from check(settings)
        except ServerError as error:
            yield CheckResult(subject, "failed", str(error))


def _prometheus(settings: Settings) -> Iterator[CheckResult]:
    prometheus = connect_prometheus(settings)
    watcher = Watcher(prometheus, settings)
    prometheus.probe()
    yield CheckResult(
        "Prometheus", "ok", f"{prometheus.endpoint.url} answers queries. It is {prometheus.backend()}."
    )
    yield from (CheckResult("Prometheus", "note", feature.value) for feature in prometheus.missing_features())
    summary = watcher.summary()
    yield from (CheckResult("Prometheus", "note", problem) for problem in prometheus.problems().values())
    yield from _discovery(summary, settings)


def _discovery(found: Summary, settings: Settings) -> Iterator[CheckResult]:
    how = "the key metrics of each component" if found.mode == "standing" else "all its metrics"
    yield CheckResult(
        "Signals",
        "ok" if found.signals else "note",
        f"The server holds {found.series:,} series and {counted(found.rules, 'alerting rule')}. "
        f"Watching {how}: {counted(found.signals, 'signal')} of {counted(found.components, 'component')}, "
        f"every {format_duration(found.step)}.",
    )
    yield from (CheckResult("Signals", "note", note) for note in found.notes)
    yield from _catalogue(found.coverage)
    budget = settings.budget
    yield CheckResult(
        "Cost",
        "ok",
        f"Prometheus will read at most {found.samples_per_minute:,} samples a minute "
        f"(budget {budget.background_samples:,}), and {found.samples_per_analysis:,} for one analysis "
        f"(budget {budget.analysis_samples:,}).",
    )


def _catalogue(coverage: Coverage) -> Iterator[CheckResult]:
    if coverage.files:
        yield CheckResult("Catalogue", "ok", f"Foreshock knows the metrics of {', '.join(coverage.files)}.")
    if coverage.guessed:
        read = counted(len(coverage.guessed), "other metric")
        text = f"The meaning of {read} is guessed from the name. The busiest: {_busiest(coverage.guessed)}."
        yield CheckResult("Catalogue", "ok", f"{text} Check one with `foreshock signals --match NAME`.")
    if coverage.unknown:
        unknown = counted(len(coverage.unknown), "metric")
        text = f"The meaning of {unknown} is unknown. The busiest: {_busiest(coverage.unknown)}."
        yield CheckResult("Catalogue", "note", f"{text} You can describe them in signals.catalog.")
    if coverage.unused:
        text = f"The server has no metric for {some(list(coverage.unused))} in signals.catalog"
        yield CheckResult("Catalogue", "note", f"{text}; check the spelling.")


def _busiest(metrics: Sequence[tuple[str, int]]) -> str:
    return ", ".join(name for name, _ in metrics[:_METRICS_SHOWN])


def _alertmanager(settings: Settings) -> Iterator[CheckResult]:
    if not settings.alertmanager.urls:
        yield CheckResult(
            "Alertmanager", "note", "None is set, so pages get no cause; give --alertmanager URL."
        )
    reached, peers, waits = 0, 0, set()
    for endpoint in (one for url in settings.alertmanager.urls for one in replica_endpoints(settings, url)):
        try:
            replica = Alertmanager(endpoint)
            status, alerts = replica.status(), replica.alerts()
        except ServerError as error:
            yield CheckResult("Alertmanager", "failed", str(error))
            continue
        finally:
            reached += 1
        peers = max(peers, status.peers)
        text = f"{endpoint.url} is version {status.version} and holds {counted(len(alerts), 'alert')}."
        yield CheckResult("Alertmanager", "ok", text)
        waits.add(status.group_waits[0])
    for wait in sorted(waits):
        if text := wait_advice(wait, _evaluation_intervals(settings)):
            yield CheckResult("Alertmanager", "note", text)
    if peers > reached:
        text = (
            f"The cluster has {peers} replicas but the settings list {reached}; "
            "list each one, or use dns+http://NAME:9093."
        )
        yield CheckResult("Alertmanager", "note", text)


def _evaluation_intervals(settings: Settings) -> set[float]:
    try:
        return {rule.interval for rule in connect_prometheus(settings).rules().alerting}
    except ServerError:
        return set()


def wait_advice(wait: float, intervals: Collection[float]) -> str:
    """Advice on a group_wait, or "" if it suits rules that are evaluated at these intervals.

    Prometheus erases our annotations whenever it sends an alert, which it does only as it evaluates a rule.
    """
    if wait < _COMFORTABLE_WAIT:
        return (
            f"With a group_wait of {format_duration(wait)}, the first page may leave before the analysis is "
            f"done, and lack its cause. Allow {format_duration(_COMFORTABLE_WAIT)} or more."
        )
    in_step = [interval for interval in intervals if interval >= _LONG_INTERVAL and wait % interval == 0]
    if not in_step:
        return ""
    better = wait - _OFF_BEAT if wait - _OFF_BEAT >= _COMFORTABLE_WAIT else wait + _OFF_BEAT
    return (
        f"A group_wait of {format_duration(wait)} is a multiple of the rules' evaluation interval "
        f"({format_duration(max(in_step))}), so an alert that joins a group or fires again may page "
        f"without its cause. Set group_wait to {format_duration(better)} to avoid that."
    )


def _grafana(settings: Settings) -> Iterator[CheckResult]:
    if not settings.grafana.url:
        yield CheckResult("Grafana", "note", "None is set, so nothing is annotated; give --grafana URL.")
        return
    grafana, uid = (
        Grafana(settings.grafana.endpoint(), settings.grafana.org_id),
        settings.grafana.dashboard_uid,
    )
    version = grafana.site().version
    grafana.find([TAG], time.time(), time.time())
    yield CheckResult(
        "Grafana", "ok", f"{grafana.endpoint.url} is version {version}, and its annotations can be read."
    )
    if uid and not grafana.has_dashboard(uid):
        yield CheckResult("Grafana", "note", missing_dashboard_note(grafana, uid))
        uid = ""
    missing, where = grafana.missing_rights(uid), f"the dashboard {uid}" if uid else "the whole organisation"
    if missing is None:
        yield CheckResult(
            "Grafana", "note", f"Grafana does not say whether the account may annotate {where}."
        )
    elif missing:
        text = f"To annotate {where}, the account lacks {', '.join(missing)}; give it the Editor role."
        yield CheckResult("Grafana", "failed", text)
    else:
        yield CheckResult("Grafana", "ok", f"The account may annotate {where}.")


def _database(settings: Settings) -> Iterator[CheckResult]:
    if not settings.database.secret:
        return
    with closing(Postgres(settings.database.secret, 1)) as postgres:
        try:
            version, may_create = postgres.describe()
        except StoreError as error:
            yield CheckResult("Database", "failed", str(error))
            return
    if may_create:
        yield CheckResult("Database", "ok", f"{postgres.name} answers. It is version {version}.")
    else:
        text = f"The account may not create tables in {postgres.name}; make it the database's owner."
        yield CheckResult("Database", "failed", text)


def _service(settings: Settings) -> Iterator[CheckResult]:
    folder = settings.data.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        yield CheckResult(
            "Service", "ok", f"It will listen on {settings.listen} and keep its data in {folder}."
        )
    else:
        yield CheckResult(
            "Service", "failed", f"Cannot write to {folder}; give another --data.", bad_setting=True
        )
    if not settings.external_url:
        link = incident_url(settings, "…")
        outcome = f"pages link to {link}" if link else "pages do not link to the incident's page"
        yield CheckResult("Service", "note", f"external_url is not set, so {outcome}.")
