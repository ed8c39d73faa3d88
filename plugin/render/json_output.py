"""A report for programs."""

import json

from plugin.workflows.analyze.report import Report


def render_json(report: Report) -> str:
    # Pure ASCII, so that no label can steer a terminal and no encoding can spoil a pipe.
    return json.dumps(report.model_dump(exclude={"traces"}), indent=2, allow_nan=False)
