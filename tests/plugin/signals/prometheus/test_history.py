import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.frame import Signal
from plugin.signals.prometheus import grid, history_file
from plugin.signals.prometheus.history import Block, History
from plugin.signals.prometheus.history_file import load_history, save_history
from plugin.signals.prometheus.inventory import Group
from plugin.signals.prometheus.remembered import Remembered

SOME_TIMES = st.lists(st.integers(0, 30), min_size=1, unique=True).map(lambda t: np.array(sorted(t), float))


def put(history, key, times, rows, **options):
    values = np.array([np.broadcast_to(row, len(times)) for _, row in rows], float).reshape(-1, len(times))
    return history.put(key, times, [Block([Signal(id_) for id_, _ in rows], 0, values)], 1.0, **options)


@given(
    st.lists(st.tuples(st.sampled_from(["a", "b", "release"]), SOME_TIMES, st.sets(st.sampled_from("xyz"))))
)
def test_it_agrees_with_a_dictionary_of_points(actions):
    history, answers = History(10), {}
    for turn, (key, times, names) in enumerate(actions):
        if key == "release":
            history.release(times)
            answers = {where: points for where, points in answers.items() if where[1] not in times}
        else:
            history.hold(times)
            put(history, key, times, [(key + name, times + turn) for name in sorted(names)])
            answers |= {(key, time): {key + name: time + turn for name in names} for time in times}

    frame = history.read(np.arange(32.0))

    for row, signal in enumerate(frame.signals):
        known = [answers.get((signal.id[0], time)) for time in frame.times]
        assert frame.unknown[row].tolist() == [points is None for points in known]
        np.testing.assert_array_equal(frame.values[row], [(p or {}).get(signal.id, np.nan) for p in known])
    assert {id_ for points in answers.values() for id_ in points} <= frame.row_of.keys()


def test_rows_of_one_signal_are_merged_by_the_worst():
    history, times = History(10), np.arange(3.0)
    history.hold(times)
    rows = [("x", [1, np.nan, 5]), ("x", [2, 3, 4])]
    put(history, "high", times, rows)
    put(history, "low", times, rows, lowest=True)
    assert [history.read(times, {key}).values[0].tolist() for key in ("high", "low")] == [
        [2, 3, 5],
        [1, 3, 4],
    ]


def test_a_signal_that_found_room_late_is_unknown_before_and_not_absent():
    history = History(1)
    history.hold(np.arange(4.0))
    assert not put(history, "f", np.arange(2.0), [("x", 1), ("y", 2)])
    history.restrict({"f"}, 2)
    assert put(history, "f", np.arange(2.0, 4), [("x", 1), ("y", 2)])
    assert history.read(np.arange(4.0)).unknown.tolist() == [[False] * 4, [True, True, False, False]]


def test_a_silent_signal_makes_way_only_once_its_silence_is_old_news():
    history = History(1)
    for now, signal, kept in ((0, "old", "old"), (60, "new", "old"), (7200, "new", "new")):
        times = np.array([float(now)])
        history.hold(times)
        put(history, "f", times, [(signal, 1)])
        history.restrict({"f"}, 1)
        put(history, "f", times, [(signal, 1)])
        assert [signal.id for signal in history.signals()] == [kept]


@pytest.fixture
def saved(tmp_path):
    history, times = History(5), np.array([10.0, 20, 25])
    history.hold(times[::-1])
    put(history, "f", times[1:], [('x{a="ü"}', [1, np.nan])])
    put(history, "empty", times, [])
    save_history(history, tmp_path / "history.npz", "server")
    return history, tmp_path / "history.npz"


def test_a_saved_history_comes_back_the_same(saved):
    history, path = saved
    resumed = History(5)
    assert load_history(resumed, path, "server") == ""
    before, after = history.read(history.times), resumed.read(resumed.times)
    assert before.signals == after.signals
    for part in ("times", "values", "unknown"):
        np.testing.assert_array_equal(getattr(before, part), getattr(after, part))


def test_what_discovery_remembers_is_saved_with_the_history(saved):
    history, path = saved
    group = Group("jobs_done", "pod", "service", 3, frozenset(["a", "b"]), replicated=True)
    remembered, loaded = Remembered((group,), {"a": 15.0, "b": 60.0}, frozenset(["jobs_done"])), []
    save_history(history, path, "server", remembered)
    assert load_history(History(5), path, "other", loaded.append)
    assert load_history(History(5), path, "server", loaded.append) == ""
    assert loaded == [remembered]


def test_a_foreign_or_damaged_file_is_not_used(saved, monkeypatch):
    _, path = saved
    assert "another server" in load_history(History(5), path, "other")
    monkeypatch.setattr(history_file, "VERSION", 2)
    assert "another version" in load_history(History(5), path, "server")
    whole = path.read_bytes()
    for length in range(0, len(whole) - 30, 97):
        path.write_bytes(whole[:length])
        assert load_history(History(5), path, "server") == "it is damaged"


def test_a_failed_save_leaves_the_last_file(saved, monkeypatch):
    history, path = saved
    before = path.read_bytes()

    def full_disk(out, **_arrays):
        out.write(b"half")
        raise OSError("no space")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        save_history(history, path, "server")
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@given(SOME_TIMES)
def test_runs_are_even_and_cover_the_times(times):
    runs = list(grid.runs(times))
    np.testing.assert_array_equal(np.concatenate(runs[::-1]), times)
    assert all(len(set(np.diff(run))) <= 1 for run in runs)


@given(st.sampled_from([1, 15, 30]), st.integers(0, 10**6), st.integers(1, 10**5))
def test_history_ages_by_dropping_points_and_never_needs_old_ones_again(step, now, later):
    def times(at):
        return grid.tiered(step, 1e9 + at - 14 * 86_400, 1e9 + at, 1e9 + at, 14 * 86_400, 5_000)

    after = times(now + later)
    assert np.isin(after[after <= 1e9 + now], times(now)).all()
    assert len(after) <= 2_283
