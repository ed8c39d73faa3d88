from detectors.jit import kernel
from plugin.cli.progress import COMPILING, Activity, LogLines


def test_a_log_is_quiet_for_short_work_and_never_for_long():
    lines, now = [], 0.0
    log = LogLines(lines.append, lambda: now)
    for now in range(30):
        log.show("Reading" if now < 1 else "Analysing" if now < 25 else "Writing")
    assert lines == ["Analysing [2 s]", "Analysing [12 s]", "Analysing [22 s]", "Writing [25 s]"]


def test_compiling_is_said_until_the_next_step():
    activity = Activity()
    activity.say("Analysing \x1b[2J")
    assert activity.text() == r"Analysing \u001b[2J"
    # A function without a file has no cache to be loaded from.
    assert kernel()(eval("lambda: 1"))() == 1
    assert COMPILING in activity.text()
    activity.say("Writing")
    assert activity.text() == "Writing"
