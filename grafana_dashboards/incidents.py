"""The Incidents dashboard: what happened in the time range, and how the chosen incident spread.

Every query aggregates by our own labels, so those that a scrape adds, and a restart, change nothing.
"""

from grafana_foundation_sdk.builders import common, dashboard, nodegraph, stat, table, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from grafana_dashboards import parts
from grafana_dashboards.files import INCIDENTS_UID

_CHOSEN = '{incident="$incident"}'
_CHOSEN_WITH_PAGE = '{incident="$incident", url!=""}'
# Older Grafanas read a range without an end as ending at 0.
_ANY_TIME = 10**12
_COLOURS = {"open": "red", "clear": "green", "ambiguous": "orange"}


def incidents_dashboard() -> dashboard.Dashboard:
    open_now = parts.number(
        "Open incidents", "At the end of the time range.", "sum(foreshock_incidents_open)", red_from=1
    )
    board = (
        parts.frame(
            INCIDENTS_UID, "Foreshock / Incidents", "Where trouble started, and how it spread.", "now-1h"
        )
        .annotations(parts.annotation_layers())
        .with_variable(_incident_variable())
        .with_variable(_signal_variable())
        .with_panel(open_now.no_value("not scraped").span(3).height(6))
        .with_panel(_incidents().span(18).height(6))
        .with_panel(_page().span(3).height(6))
        .with_row(dashboard.Row("Incident ${incident:text}"))
        .with_panel(_diagnosis().span(24).height(4))
        .with_panel(_path().span(12).height(5))
        .with_panel(_changes().span(12).height(5))
        .with_panel(_suspects().span(12).height(10))
        .with_panel(_causal_graph().span(12).height(10))
        .with_panel(_signals().span(24).height(8))
        .with_row(dashboard.Row("Early warnings"))
    )
    return _with_early_warnings(board)


def _last(name: str, labels: str, selector: str = "") -> str:
    """The last values in the time range, so that an incident stays in view once its series are gone."""
    return f"max by ({labels}) (last_over_time(foreshock_incident_{name}{selector}[$__range]))"


def _of_last_analysis(name: str, labels: str) -> str:
    """Returns a query for the series that the chosen incident's last analysis exported.

    Each holds the time of the last analysis that named it.
    """
    return f"({_last(name, labels, _CHOSEN)} >= on () group_left () {_last('info', '', _CHOSEN)})"


def _newest(labels: str) -> str:
    return f"topk by (incident) (1, {_last('info', f'incident, {labels}')})"


def _incident_variable() -> dashboard.QueryVariable:
    captioned = f'label_join({_newest("title")}, "caption", " ", "incident", "title")'
    return (
        parts.variable("incident", f"query_result(max by (caption, incident) ({captioned}))")
        .label("Incident")
        .regex(r'/^\{caption="(?<text>.*)",incident="(?<value>[^"]*)"\} /')
        # Ids begin with the time, so the newest comes first and is the default.
        .sort(model.VariableSort.ALPHABETICAL_DESC)
    )


def _signal_variable() -> dashboard.QueryVariable:
    """Returns the hidden variable that lists the PromQL of the signals to draw.

    The signals' own series reach back before the incident.

    A copy that we exported would begin only at the first scrape after the analysis.
    """
    nothing = _labelled("vector(1)", {"caption": "No signal to show", "query": "vector(0) > 1"})
    signals = _of_last_analysis("signal", "caption, query")
    choice = parts.variable("signal", f"query_result({signals} or on () {nothing})")
    choice.regex(r'/^\{caption="(?<text>[^"]*)",query="(?<value>[\s\S]*)"\} /')
    # Otherwise a link could make the dashboard run any query.
    choice.build().skip_url_sync = True
    return parts.all_of(choice).hide(model.VariableHide.HIDE_VARIABLE)


def _labelled(expression: str, labels: dict[str, str]) -> str:
    for name, value in labels.items():
        expression = f'label_replace({expression}, "{name}", "{value}", "", "")'
    return expression


def _incidents() -> table.Panel:
    started, ended = (_last(f"{event}_timestamp_seconds", "incident") for event in ("started", "ended"))
    until_its_end = _labelled(f"round(({ended} - {started}) / 60, 0.1)", {"state": "ended"})
    until_now = _labelled(f"round((time() - {started}) / 60, 0.1)", {"state": "open"})
    columns = {"Value #B": "Began", "state": "State", "Value #C": "Minutes", "title": "Alerts"}
    columns |= {"suspect": "First suspect", "verdict": "Verdict", "incident": "Incident"}
    chosen = "var-incident=${__data.fields.incident}&${datasource:queryparam}&${__url_time_range}"
    colours = {
        word: model.ValueMappingResult(color=colour, index=place)
        for place, (word, colour) in enumerate(_COLOURS.items())
    }
    return (
        parts.listing(
            "Incidents",
            "Those in the time range. Click one to show it below.",
            [
                _newest("title, verdict, suspect"),
                f"1000 * {started}",
                f"{until_its_end} or on (incident) {until_now}",
            ],
            columns,
            times=["Value #B"],
        )
        .data_links([parts.link("Show this incident", f"/d/{INCIDENTS_UID}?{chosen}")])
        .mappings([model.ValueMap(options=colours)])
        .cell_options(options.TableColorTextCellOptions())
        .thresholds(parts.thresholds([model.Threshold(value=None, color="text")]))
        .sort_by(parts.sorted_by("Began", descending=True))
    )


def _page() -> stat.Panel:
    """Returns the panel that links to the incident's page. Without an address of ours it shows no link."""
    url = f"topk(1, {_last('info', 'url', _CHOSEN_WITH_PAGE)})"
    any_value = model.DashboardRangeMapOptions(
        0, _ANY_TIME, model.ValueMappingResult(text="Open it", color="blue")
    )
    return (
        parts.number(
            "Incident page", "The chosen incident's whole story. It needs the setting external_url.", url
        )
        .mappings([model.RangeMap(options=any_value)])
        .data_links([parts.link("The incident's page", "${__field.labels.url:raw}").target_blank(True)])
        .text_mode(options.BigValueTextMode.VALUE)
        .no_value("no link")
    )


def _diagnosis() -> table.Panel:
    return parts.listing(
        "Diagnosis",
        "What happened to the first suspect, and what to look at next.",
        [_of_last_analysis("diagnosis", "suspect, text, next_step")],
        {"suspect": "First suspect", "text": "What happened", "next_step": "Next step"},
    ).no_value("No diagnosis")


def _path() -> table.Panel:
    return parts.listing(
        "Path",
        "From the first suspect to the alert, along the calls, queues and nodes that the metrics show.",
        [_of_last_analysis("path", "path")],
        {"path": "From the cause to the alert"},
    ).no_value("No path is known")


def _changes() -> table.Panel:
    changes = _of_last_analysis("change", "number, changed, kind, detail")
    at = f"{_last('change_timestamp_seconds', 'number', _CHOSEN)} and on (number) {changes}"
    return (
        parts.listing(
            "Changes",
            "Deploys, reloads and scalings just before and during the incident.",
            [changes, f"1000 * {at}"],
            {"Value #B": "When", "changed": "Component", "kind": "Change", "detail": "Detail"},
            times=["Value #B"],
            hidden=["number"],
        )
        .sort_by(parts.sorted_by("When", descending=True))
        .no_value("None was seen")
    )


def _suspects() -> table.Panel:
    suspects = _of_last_analysis("suspect", "rank, suspect, evidence")
    score, onset = (
        f"{_last(name, 'suspect', _CHOSEN)} and on (suspect) {suspects}"
        for name in ("suspect_score", "suspect_onset_timestamp_seconds")
    )
    columns = {"rank": "Rank", "suspect": "Suspect", "evidence": "Evidence"}
    return parts.listing(
        "Suspects",
        "The components that changed, as last ranked. Only a clear verdict blames the first.",
        [suspects, f"1000 * {onset}", f"round({score}, 0.01)"],
        columns | {"Value #B": "Onset", "Value #C": "Probability"},
        times=["Value #B"],
    ).sort_by(parts.sorted_by("Rank"))


def _causal_graph() -> nodegraph.Panel:
    # The panel finds its fields by these names, which a renaming transformation would not change.
    found = _of_last_analysis("edge", "cause, effect, kind, edge_id")
    # The panel puts an id into `url(#…)` unquoted, so one with a space loses its arrowhead. Only series from
    # release 0.1 lack a plain one.
    named = f'label_join({found}, "id", " → ", "cause", "effect")'
    edges = f'label_replace({named}, "id", "$1", "edge_id", "(.+)")'
    for field, label in (("source", "cause"), ("target", "effect"), ("mainstat", "kind")):
        edges = f'label_join({edges}, "{field}", "", "{label}")'
    return (
        nodegraph.Panel()
        .title("Causal graph")
        .description(
            "Evidence, not fact. A solid arrow is an edge of the causal graph; a dashed one says only which "
            "signal of a cluster moved first. Empty when neither history nor the sampling shows an order."
        )
        .datasource(parts.PROMETHEUS)
        # Under the name `edges`, an empty answer would be taken for faulty nodes.
        .with_target(parts.rows(f'label_replace({edges}, "strokedasharray", "6 4", "kind", "moved first")'))
        .with_target(parts.rows(_nodes(found), "B"))
    )


def _nodes(edges: str) -> str:
    """Returns the query for the graph's nodes, titled without their namespace.

    The panel cuts a title after some 25 characters, which on Kubernetes would leave only the namespace.
    """
    ends = " or ".join(f'max by (id) (label_join({edges}, "id", "", "{end}"))' for end in ("cause", "effect"))
    nodes = f'label_join({ends}, "detail__signal", "", "id")'
    for field, part in (("title", "$1"), ("subtitle", "$2")):
        nodes = f'label_replace({nodes}, "{field}", "{part}", "id", "(?:[^ ]*/)?([^ ]+) ?(.*)")'
    return nodes


def _signals() -> timeseries.Panel:
    description = "Read from your own series. Point at the bar under the graph for the cluster's story."
    return (
        parts.graph("${signal:text}", description, {"value": "${signal:raw}"})
        .repeat("signal")
        .repeat_direction("h")
        .max_per_row(3)
    )


def _with_early_warnings(board: dashboard.Dashboard) -> dashboard.Dashboard:
    steps = [model.Threshold(value=None, color="green"), model.Threshold(value=1, color="red")]
    score = (
        parts.graph(
            "Prediction score",
            "A warning needs a score over 1.",
            {"score": "max(foreshock_prediction_score)"},
        )
        .axis_soft_min(0)
        .axis_soft_max(1.2)
        .thresholds(parts.thresholds(steps))
        .thresholds_style(common.GraphThresholdsStyleConfig().mode(options.GraphThresholdsStyleMode.DASHED))
        .no_value("No model is trained yet")
    )
    # Where the target has a `component` label of its own, the scrape renames ours.
    ours = 'label_replace(foreshock_prediction_warning, "component", "$1", "exported_component", "(.+)")'
    warnings = parts.listing(
        "Warnings",
        "Those that last at the end of the time range. Earlier ones are annotations.",
        [f"max by (component, signal) ({ours})"],
        {"component": "Component", "signal": "Signal"},
    )
    false_rate = parts.number(
        "False warnings a day",
        "As the model was measured on your history.",
        "max(foreshock_predictor_false_warnings_per_day)",
    )
    age = parts.number(
        "Model age",
        "Since it was last trained.",
        "time() - max(foreshock_predictor_trained_timestamp_seconds > 0)",
        unit="s",
    )
    return (
        board.with_panel(score.span(10).height(7))
        .with_panel(warnings.span(8).height(7))
        .with_panel(false_rate.decimals(2).no_value("no model").span(3).height(7))
        .with_panel(age.no_value("no model").span(3).height(7))
    )
