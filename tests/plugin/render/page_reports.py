"""Reports for the tests of pages."""

from plugin.workflows.analyze.report import Cluster, Report, SeriesEvidence, Suspect, Trace, Trca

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
    """`first` slows orders, which slows checkout."""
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
