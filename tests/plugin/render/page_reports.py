"""Reports for the tests of pages."""

from plugin.system.model import Change
from plugin.workflows.analyze.report import (
    Cluster,
    Diagnosis,
    MapEdge,
    Report,
    SeriesEvidence,
    Suspect,
    Term,
    Trace,
    Trca,
)

START = 1772334720.0
TIMES = [START + 5 * step for step in range(-12, 13)]


def evidence(component, label, unit, lag, before, during):
    query = f'{label.replace(" ", "_")}{{service="{component}"}}'
    return SeriesEvidence(
        id=query,
        query=query,
        component=component,
        label=label,
        unit=unit,
        onset=START + lag,
        before=before,
        during=during,
        threshold=before * 1.5,
    )


def trace(series):
    values = [series.during if time >= series.onset else series.before for time in TIMES]
    return Trace(evidence=series, times=TIMES, values=values)


def chain_report(first="orders-db", **changes):
    """`first` slows orders, which slows checkout. It has only the fields that release 0.1 stored."""
    chain = [
        evidence(first, "CPU", "cores", 0, 0.2, 0.95),
        evidence("orders", "p95 latency", "seconds", 10, 0.05, 0.7),
        evidence("checkout", "p95 latency", "seconds", 20, 0.1, 0.8),
    ]
    ids = [series.id for series in chain]
    lags = {series.id: series.onset - START for series in chain}
    report = Report(
        start=START,
        end=TIMES[-1],
        verdict="clear",
        suspects=[
            Suspect(component=series.component, score=score, series=[series], reasons=["a steep rise"])
            for series, score in zip(chain, (0.9, 0.07, 0.03), strict=True)
        ],
        trca=Trca(roots=ids[:1], edges=[(ids[0], ids[1]), (ids[1], ids[2])]),
        clusters=[Cluster(series=ids, leader=ids[0], causality_index=0.2, lags=lags, start=START)],
        notes=[f"One query about {first} was cut."],
        signal_count=40,
        step=5,
        symptom=chain[-1],
        traces=[trace(series) for series in chain],
    )
    return report.model_copy(update=changes)


def edges(*links):
    """Each link is `source target` or `source kind target`."""
    parts = (link.split() for link in links)
    return [MapEdge(source=one[0], target=one[-1], kind=one[1] if one[2:] else "calls") for one in parts]


def diagnosed_report(first="orders-db", **changes):
    """The same incident with a diagnosis, a map, a change and the terms that counted."""
    report = chain_report(first)
    terms = [
        Term(name="change", reason="it was deployed just before", contribution=2.0),
        Term(name="history", reason="it has done this before", contribution=-0.5),
        Term(name="size", reason="it is a little unusual", contribution=0.01),
    ]
    fields = {
        "suspects": [one.model_copy(update={"terms": terms}) for one in report.suspects],
        "diagnosis": Diagnosis(
            kind="deploy",
            text="CPU rose from 0.2 to 0.95 cores, 5 s after its deploy of 1.5.0",
            next_step="Run `kubectl rollout history`.",
        ),
        "path": [first, "orders", "checkout"],
        "map": [
            *edges("checkout orders", "checkout cache", "orders feeds queue", "mailer drains queue"),
            MapEdge(source="orders", target=first, kind="calls"),
        ],
        "changes": [Change(first, "deploy", START - 5, before="1.4.2", after="1.5.0")],
    }
    return report.model_copy(update=fields | changes)
