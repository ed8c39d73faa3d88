"""Files as a source: their series become the same signals as a server's would."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from connectors.errors import InputError, some
from connectors.files import ReadOptions
from connectors.files.frames import read_documents
from connectors.files.open import Document, load
from connectors.frame import Frame
from plugin import catalog
from plugin.config import Settings
from plugin.signals.files.columns import Column, Columns, derive, frame_of, may_accumulate
from plugin.signals.files.legends import with_legend_components, with_panel_names
from plugin.signals.observation import Observation
from plugin.system import planned_ends
from plugin.system.blind_spots import SCRAPE_DURATION
from plugin.system.changes import version_of
from plugin.system.components import NO_LAYOUT, Layout, layout_of
from plugin.system.hints import configured_hints
from plugin.system.survey import Surveyor
from plugin.system.views import assign_components


def read_options(settings: Settings) -> ReadOptions:
    files = settings.files
    return ReadOptions(settings.zone, files.date_order, files.decimal, files.encoding)


def load_documents(paths: Sequence[str], settings: Settings) -> list[Document]:
    return [load(path, settings.files.encoding) for path in dict.fromkeys(map(str, paths))]


def observe_files(
    paths: Sequence[str],
    settings: Settings,
    *,
    alert: str | None = None,
    during: tuple[float, float] | None = None,
) -> Observation:
    """`alert` is a column, PromQL or a rule's name. `during` tells which of its series are alarming."""
    return observe_documents(load_documents(paths, settings), settings, alert=alert, during=during)


def observe_documents(
    documents: Sequence[Document],
    settings: Settings,
    *,
    alert: str | None = None,
    during: tuple[float, float] | None = None,
    caution: Callable[[str], None] = lambda _: None,
) -> Observation:
    """`caution` is told of an assumption that only the user can check, and that is no part of a report."""
    reading = read_documents(documents, read_options(settings), may_accumulate)
    if reading.zoneless and "timezone" not in settings.model_fields_set:
        caution(
            f"The times in {some(reading.zoneless)} name no zone and were read as UTC; "
            "if they are local, as in Grafana's formatted export, add --timezone."
        )
    columns = Columns(reading.frame, reading.types, catalog.load(settings.signals.catalog))
    with np.errstate(all="ignore"):
        derived, notes = derive(columns)
        observation = watch(columns, derived, settings, alert, during)
    frame = observation.frame
    if not frame.signals:
        raise InputError(
            "No series is left to analyse: all are excluded, or are clocks and info metrics; export others."
        )
    layout = layout_of((signal.name, signal.labels) for signal in reading.frame.signals)
    frame = with_components(frame, settings.group_by, layout, columns.catalog)
    frame = replace(frame, signals=with_panel_names(frame.signals, reading.panels))
    frame = catalog.with_meanings(frame, columns.catalog)
    facts = with_components(
        _facts(reading.frame, frame, columns.catalog), settings.group_by, layout, columns.catalog
    )
    facts = catalog.with_meanings(facts, columns.catalog)
    group_by = spelled_as_in(frame, settings.group_by)
    surveyor = Surveyor(layout, group_by, configured_hints(settings.signals), columns.catalog)
    frame, system = surveyor.survey(frame, facts, during[0] if during else None)
    return replace(observation, frame=frame.noting(*notes), system=system)


def _facts(series: Frame, watched: Frame, known: catalog.Catalog) -> Frame:
    """The series that are no signals, and tell of deploys, planned ends or scrapes that timed out."""
    telling = {SCRAPE_DURATION, "kube_pod_owner", "kube_pod_info", *planned_ends.METRICS}
    names = {signal.name for signal in watched.signals}
    return series.take(
        [
            row
            for row, signal in enumerate(series.signals)
            if signal.name not in names and (signal.name in telling or version_of(signal, known))
        ]
    )


def watch(
    columns: Columns,
    derived: Sequence[Column],
    settings: Settings,
    alert: str | None,
    during: tuple[float, float] | None,
) -> Observation:
    """`derived` with what the settings, the rules and the alert add or take away."""
    signals = settings.signals
    is_column = alert is None or any(column.signal.id == alert for column in derived)
    if (
        is_column
        and signals.discover
        and not (settings.rules or signals.add or signals.exclude or signals.thresholds)
    ):
        return Observation(frame_of(columns.frame, derived), symptoms=() if alert is None else (alert,))
    # Only now, because PromQL and YAML take a while to import.
    from plugin.signals.files.watchlist import Watchlist
    from plugin.signals.rule_signals import described, merged

    watchlist = Watchlist(columns, derived, settings)
    watchlist.add_configured()
    watchlist.add_rules(alert)
    symptoms = () if alert is None else watchlist.symptoms(alert, during)
    frame = frame_of(columns.frame, watchlist.watched.values()).noting(*watchlist.notes)
    return merged(Observation(described(frame, watchlist.rules.recording), watchlist.thresholds, symptoms))


def spelled_as_in(frame: Frame, group_by: Sequence[str]) -> list[str]:
    """The labels to group by, in lower case where no signal has them as they were given."""
    return [x if any(x in signal.labels for signal in frame.signals) else x.lower() for x in group_by]


def with_components(
    frame: Frame, group_by: Sequence[str], layout: Layout = NO_LAYOUT, known: catalog.Catalog | None = None
) -> Frame:
    """The frame with the component that each signal's own labels, or its legend, give."""
    # A spreadsheet's column is as likely headed `Service` as `service`.
    folded = [
        replace(signal, labels={**{k.lower(): v for k, v in signal.labels.items()}, **signal.labels})
        for signal in frame.signals
    ]
    group_by = spelled_as_in(frame, group_by)
    assigned = with_legend_components(assign_components(folded, group_by, layout, known))
    signals = tuple(replace(new, labels=old.labels) for new, old in zip(assigned, frame.signals, strict=True))
    labels = {label for signal in folded for label in signal.labels}
    frame = replace(frame, signals=signals)
    if group_by and labels and labels.isdisjoint(group_by) and "workload" not in group_by:
        return frame.noting(
            f"No series has the label {' or '.join(group_by)}, so components were found without it; "
            f"the labels are {some(sorted(labels), 6)}."
        )
    return frame
