"""What both dashboards are made of: built-in panels on one Prometheus data source.

There are no field overrides: the published schema wants an object for each of their values, and so refuses
a column's unit, width or link.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

PROMETHEUS = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
_GRAFANA = options.DataSourceRef(type_val="grafana", uid="-- Grafana --")
_TAG = "foreshock"
_MOST_ANNOTATIONS = 100


def frame(uid: str, title: str, description: str, since: str) -> dashboard.Dashboard:
    """Returns an empty dashboard with the data source variable and the link to our other dashboards."""
    others = dashboard.DashboardLink("Foreshock").type(model.DashboardLinkType.DASHBOARDS).tags([_TAG])
    _keep_in_sight(others)
    # Without a current value, Grafana takes the first data source by name, not the default one.
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    return (
        dashboard.Dashboard(title)
        .uid(uid)
        .description(description)
        .tags([_TAG])
        .time(since, "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True).include_vars(False))
        .with_variable(source.current(model.VariableOption(text="default", value="default")))
    )


def annotation_layers() -> list[Any]:
    """Returns a layer that finds our annotations by tag, and one for the dashboard's own.

    The second is off, or each of ours would be drawn twice.
    """

    def layer(name: str, colour: str, target: Any) -> dashboard.AnnotationQuery:
        query = dashboard.AnnotationQuery().name(name).datasource(_GRAFANA).icon_color(colour).hide(False)
        _keep_in_sight(query)
        return query.target(target.limit(_MOST_ANNOTATIONS))

    tagged = dashboard.AnnotationTarget().type("tags").tags([_TAG, f"{_TAG}-explain"]).match_any(True)
    own = dashboard.AnnotationTarget().type("dashboard")
    # People can draw a region only while the built-in layer is on.
    return [
        layer("Foreshock", "orange", tagged).enable(True).built_in(1),
        layer("Untagged notes too", "blue", own).enable(False),
    ]


def variable(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(PROMETHEUS)
        .query(query)
        .definition(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def all_of(choice: dashboard.QueryVariable) -> dashboard.QueryVariable:
    everything = model.VariableOption(selected=True, text=["All"], value=["$__all"])
    return choice.multi(True).include_all(True).current(everything)


def now(expression: str) -> prometheus.Dataquery:
    return _query(expression, "A").instant()


def rows(expression: str, ref_id: str = "A") -> prometheus.Dataquery:
    """A table, with a column for each label, as of the time range's end."""
    return _query(expression, ref_id).instant().format(PromQueryFormat.TABLE)


def number(
    title: str, description: str, expression: str, *, unit: str = "short", red_from: float = 0
) -> stat.Panel:
    """Returns a panel that shows one value, in red from `red_from` on if that is set."""
    steps = [model.Threshold(value=None, color="text")]
    steps += [model.Threshold(value=red_from, color="red")] if red_from else []
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .datasource(PROMETHEUS)
        .with_target(now(expression))
        .unit(unit)
        .thresholds(thresholds(steps))
        .color_mode(options.BigValueColorMode.VALUE)
        .graph_mode(options.BigValueGraphMode.NONE)
        .orientation(options.VizOrientation.AUTO)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]).values(False))
        .span(4)
        .height(4)
    )


def graph(title: str, description: str, lines: Mapping[str, str], unit: str = "short") -> timeseries.Panel:
    """Returns a time series panel. `lines` maps each legend to its query."""
    several = len(lines) > 1 or any("{{" in name for name in lines)
    legend = common.VizLegendOptions().display_mode(options.LegendDisplayMode.LIST)
    panel = (
        timeseries.Panel()
        .title(title)
        .description(description)
        .datasource(PROMETHEUS)
        .unit(unit)
        .line_width(2)
        .show_points(options.VisibilityMode.AUTO)
        .legend(legend.placement(options.LegendPlacement.BOTTOM).show_legend(several))
        .tooltip(
            common.VizTooltipOptions()
            .mode(options.TooltipDisplayMode.MULTI)
            .sort(options.SortOrder.DESCENDING)
        )
        .span(12)
        .height(8)
    )
    for place, (name, expression) in enumerate(lines.items()):
        panel.with_target(_query(expression, chr(ord("A") + place)).range().legend_format(name))
    return panel


def listing(
    title: str,
    description: str,
    queries: Sequence[str],
    columns: Mapping[str, str],
    times: Sequence[str] = (),
    hidden: Sequence[str] = (),
) -> table.Panel:
    """The queries' rows, joined on their common labels, without the first query's values.

    `columns` maps fields to headings, in order. Grafana calls the further queries' values `Value #B`,
    `Value #C` and so on. Those in `times` are Unix milliseconds. Labels in `hidden` only join the rows.
    """
    steps: dict[str, object] = {
        "merge": {},
        "organize": {
            "excludeByName": dict.fromkeys(
                ("Time", "Value #A" if len(queries) > 1 else "Value", *hidden), True
            ),
            "indexByName": {name: place for place, name in enumerate(columns)},
            "renameByName": dict(columns),
        },
        # Last, because excluding "Time" excludes every field of that type.
        "convertFieldType": {
            "conversions": [{"targetField": columns[field], "destinationType": "time"} for field in times]
        },
    }
    return (
        table.Panel()
        .title(title)
        .description(description)
        .datasource(PROMETHEUS)
        .targets([rows(query, chr(ord("A") + place)) for place, query in enumerate(queries)])
        .transformations(
            [model.DataTransformerConfig(id_val=name, options=how) for name, how in steps.items()]
        )
        .align(options.FieldTextAlignment.LEFT)
        .min_width(90)
    )


def sorted_by(heading: str, *, descending: bool = False) -> list[Any]:
    return [common.TableSortByFieldState().display_name(heading).desc(descending)]


def link(title: str, url: str) -> dashboard.DashboardLink:
    made = dashboard.DashboardLink(title).type(model.DashboardLinkType.LINK).url(url)
    _keep_in_sight(made)
    return made


def thresholds(steps: list[model.Threshold]) -> dashboard.ThresholdsConfig:
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _keep_in_sight(builder: Any) -> None:
    """Shows a link or switch on the dashboard itself, where the SDK would put it in a menu."""
    builder.build().placement = None


def _query(expression: str, ref_id: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(PROMETHEUS).ref_id(ref_id).expr(expression)
