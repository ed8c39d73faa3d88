"""A report with clusters, and what Grafana does with a dashboard's variables and tables."""

import json
import re

import requests

from grafana_dashboards.files import dashboard_texts
from plugin.workflows.analyze.report import Cluster, Report, SeriesEvidence, Suspect, Trca
from tests.support.incidents import T0


def spreading(*components, at=T0, **fields):
    """Each component's CPU follows the one before it by 15 s."""
    series = [
        SeriesEvidence(
            id=f"cpu{place}",
            onset=at + 15 * place,
            before=0.2,
            during=0.9,
            label="CPU",
            unit="cores",
            component=component,
            query=f"cpu{{service={json.dumps(component, ensure_ascii=False)}}}",
        )
        for place, component in enumerate(components)
    ]
    lags = {one.id: one.onset - at for one in series}
    usual = {
        "start": at,
        "end": at + 120,
        "step": 5,
        "verdict": "clear",
        "suspects": [
            Suspect(component=s.component, score=1 / n, series=[s]) for n, s in enumerate(series, 1)
        ],
        "clusters": [
            Cluster(series=list(lags), leader="cpu0", causality_index=0.31, lags=lags, start=at, end=at + 115)
        ],
        "trca": Trca(roots=["cpu0"], edges=[("cpu0", "cpu1")] if series[1:] else []),
        "symptom": series[-1],
    }
    return Report(**(usual | fields))


def _table_frame(ref_id, value_name, answer):
    """An instant query in the format Table, as Grafana's Prometheus data source hands it on."""
    labels = sorted({label for series in answer for label in series["metric"]})
    fields = [
        {"name": "Time", "type": "time", "values": [series["value"][0] * 1000 for series in answer]},
        *(
            {"name": label, "type": "string", "values": [series["metric"].get(label) for series in answer]}
            for label in labels
        ),
        {"name": value_name, "type": "number", "values": [float(series["value"][1]) for series in answer]},
    ]
    return {"refId": ref_id, "fields": fields}


class Viewer:
    """Runs a shipped dashboard's queries over a time range, by the rules in Grafana's source."""

    def __init__(self, uid, prometheus_url, start, end, step=1, **chosen):
        self.board = json.loads(dashboard_texts()[uid])
        self._url, self._start, self._end, self._step = prometheus_url, start, end, step
        self.values = {"__range": f"{round(end - start)}s", "__rate_interval": f"{4 * step}s"}
        self.options = {}
        for variable in self.board["templating"]["list"]:
            if variable["type"] == "query":
                name = variable["name"]
                self.options[name] = options = self._options(variable)
                first = options[0][1] if options else ""
                self.values[name] = chosen.get(name) or variable.get("allValue") or first

    @property
    def panels(self):
        return {panel["title"]: panel for panel in self.board["panels"] if panel["type"] != "row"}

    def answers(self, title):
        """For each query of the panel and each repeat, its series."""
        panel = self.panels[title]
        name = panel.get("repeat")
        repeats = [{name: value} for _, value in self.options[name]] if name else [{}]
        return [self.ask(t["expr"], t["instant"], repeat) for repeat in repeats for t in panel["targets"]]

    def columns(self, title, grafana_data):
        """What a table panel is given to draw, after Grafana's own code has run its transformations."""
        panel = self.panels[title]
        several = len(panel["targets"]) > 1
        frames = [
            _table_frame(target["refId"], f"Value #{target['refId']}" if several else "Value", answer)
            for target, answer in zip(panel["targets"], self.answers(title), strict=True)
        ]
        shown, *others = grafana_data.transform(frames, panel["transformations"])
        assert not others
        return shown

    def table(self, title, grafana_data):
        """Its rows, by heading."""
        columns = self.columns(title, grafana_data)
        headings = [column["heading"] for column in columns]
        cells = zip(*(column["values"] for column in columns), strict=True)
        return [dict(zip(headings, row, strict=True)) for row in cells]

    def _options(self, variable):
        if found := re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]):
            texts = [series["metric"][found[2]] for series in self.ask(found[1])]
            return sorted((text, text) for text in texts)
        expression = re.fullmatch(r"query_result\((.+)\)", variable["query"])[1]
        pattern, options = re.compile(variable["regex"][1:-1].replace("(?<", "(?P<")), {}
        for series in self.ask(expression):
            # Grafana does not escape the values.
            labels = ",".join(f'{name}="{value}"' for name, value in series["metric"].items())
            found = pattern.search(f"{{{labels}}} {series['value'][1]} {series['value'][0] * 1000}")
            options[found["value"]] = found["text"]
        return sorted(((text, value) for value, text in options.items()), reverse=variable["sort"] == 2)

    def ask(self, expression, instant=True, repeat=None):
        values = self.values | (repeat or {})
        query = re.sub(r"\$\{(\w+):raw\}|\$([a-z_]+)", lambda found: values[found[1] or found[2]], expression)
        when = (
            {"time": self._end} if instant else {"start": self._start, "end": self._end, "step": self._step}
        )
        path = "query" if instant else "query_range"
        answer = requests.post(f"{self._url}/api/v1/{path}", data={"query": query, **when}, timeout=30).json()
        assert answer["status"] == "success", (query, answer)
        return answer["data"]["result"]
