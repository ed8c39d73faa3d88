"""docs/metrics.md lists exactly what the service exports."""

import re
import sys
from pathlib import Path

import pytest
from prometheus_client import generate_latest

from plugin.config import Settings
from plugin.service.runtime import opened

PAGE = Path(__file__).parents[2] / "docs" / "metrics.md"


@pytest.mark.skipif(sys.platform != "linux", reason="the process's metrics are read from /proc")
def test_the_page_lists_every_exported_metric_with_its_type_labels_and_outcomes(tmp_path):
    nowhere = {"url": "http://127.0.0.1:1"}
    with opened(Settings(data=tmp_path, prometheus=nowhere, grafana=nowhere)) as runtime:
        exported = generate_latest(runtime.metrics.registry).decode()
    page = PAGE.read_text()
    rows = re.findall(r"(?m)^\| `(foreshock_\w+)` \| (\w+) \|([^|]*)\|", page)
    assert sorted(row[:2] for row in rows) == sorted(re.findall(r"(?m)^# TYPE (\S+) (\S+)", exported))
    for name, _, listed in rows:
        for labels in re.findall(rf"(?m)^{name}\{{(.*)\}}", exported):
            assert set(re.findall(r'(\w+)="', labels)) == set(re.findall(r"\w+", listed)), name
    assert [
        word for word in re.findall(r'(?:outcome|state)="(\w+)"', exported) if f"`{word}`" not in page
    ] == []
