"""Real faults in real processes, seen by a real Prometheus beside a node exporter."""

from benchmarks.real_faults import FAULTS, record
from plugin.render.incident.text import render_text
from plugin.workflows.analyze.phrases import describe

# What the page must say of each fault.
WORDS = {"burn": "CPU rose", "leak": "memory rose", "fill": "file size rose", "kill": "went down"}


def test_a_burn_a_leak_a_filling_file_and_a_kill_are_each_named(tmp_path, program, make_prometheus):
    incidents = record(tmp_path, program("node_exporter"), make_prometheus)
    for fault, words in WORDS.items():
        incident = incidents[fault]
        report = incident.analyze()
        assert any(signal.name.startswith("node_") for signal in incident.observation.frame.signals)
        # Other work on this machine may really saturate it meanwhile, and then it rightly stands first.
        suspect = next(suspect for suspect in report.suspects[:2] if suspect.component != "machine")
        assert suspect.component == FAULTS[fault], render_text(report)
        # The page shows two signals, and writing a file takes some CPU as well.
        shown = [series for series in suspect.series[:2] if words in describe(series)]
        assert shown, render_text(report)
        assert incident.start - 1 <= shown[0].onset <= incident.end
