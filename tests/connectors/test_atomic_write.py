import pytest

from connectors.atomic_write import replacing


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    file = tmp_path / "a[1].yml"
    file.write_text("old")

    def write_half():
        with replacing(file) as draft:
            draft.write_text("ne")
            raise OSError("full")

    with pytest.raises(OSError, match="full"):
        write_half()
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")


def test_what_a_killed_writer_left_goes_with_the_next_write(tmp_path):
    file = tmp_path / "a[1].yml"
    killed = replacing(file)
    killed.__enter__().write_text("ne")
    assert not list(tmp_path.glob("*.yml"))
    with replacing(file) as draft:
        draft.write_text("new")
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "new")
