"""Fine labels as text and JSON."""

import json

from connectors.times import format_time
from plugin.wording.values import format_span
from plugin.workflows.analyze.phrases import short
from plugin.workflows.predict.label import Labels


def render_labels_text(labels: Labels) -> str:
    count = len(labels.failures)
    lines = [f"{count or 'No'} failure{'' if count == 1 else 's'} inside the coarse intervals"]
    for failure in labels.failures:
        span = format_span(failure.end - failure.start) if failure.end > failure.start else "one step"
        lines += ["", f"{format_time(failure.start)} to {format_time(failure.end)}  ({span})"]
        lines += [f"   {short(series)}" for series in failure.series]
    if labels.notes:
        lines += ["", "Notes", *(f"  - {' '.join(note.split())}" for note in labels.notes)]
    return "\n".join(lines) + "\n"


def render_labels_json(labels: Labels) -> str:
    return json.dumps(labels.model_dump(), indent=2, allow_nan=False)
