import re
import subprocess
import sys

import psutil

from plugin.demo import show
from plugin.demo.harness.programs import MissingProgramError

CAUSE = r"pricing: .*latency rose from .* after its deploy of 2\.4\.0"
PATH = "Path: pricing → cart → checkout"


def test_the_demo_prints_the_enriched_page_and_cleans_up(tmp_path, program, monkeypatch):
    for name in ("prometheus", "promtool", "alertmanager"):
        program(name, suite="")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("FORESHOCK_DRY_RUN", "true")
    command = [sys.executable, "-m", "plugin", "demo"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)

    assert done.returncode == 0, done.stderr
    assert re.search(f"foreshock_cause:\n    {CAUSE}", done.stdout)
    assert PATH in done.stdout
    assert "- alert: " in done.stdout
    assert re.search(r"Early warning\. cart: memory .* 512 MiB in \d", done.stdout)
    assert re.match(f"    {CAUSE}", done.stdout.splitlines()[-1])
    assert not list(tmp_path.glob("foreshock-demo-*"))
    assert not [
        p for p in psutil.process_iter(["cmdline"]) if str(tmp_path) in " ".join(p.info["cmdline"] or ())
    ]


def test_without_servers_the_demo_says_so_and_analyses_a_file(monkeypatch):
    def missing(name, **_options):
        raise MissingProgramError(f"{name} is not on PATH.")

    monkeypatch.setattr(show, "find_program", missing)
    monkeypatch.setattr(show.signal, "signal", lambda *_: None)
    results, notes = [], []
    show.run_demo(show.Voice(results.append, notes.append), stay=False)
    assert "prometheus is not on PATH" in notes[0]
    assert re.match(f"Clear cause. {CAUSE}", results[0])
    assert PATH in results[0]
