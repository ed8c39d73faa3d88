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

    def table(self, title):
        """Its rows by heading, after the merge and organize transformations."""
        answers, rows = self.answers(title), []
        for target, answer in zip(self.panels[title]["targets"], answers, strict=True):
            field = f"Value #{target['refId']}" if len(answers) > 1 else "Value"
            for series in answer:
                new = {**series["metric"], field: float(series["value"][1])}
                fitting = [row for row in rows if all(row.get(name, new[name]) == new[name] for name in new)]
                for row in fitting:
                    row.update(new)
                rows += [] if fitting else [new]
        layout = self.panels[title]["transformations"][-1]["options"]
        names, hidden = layout["renameByName"], layout["excludeByName"]
        return [{names[name]: value for name, value in row.items() if name not in hidden} for row in rows]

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
