import json
import os
import zipfile

import numpy as np
import pytest

from connectors.errors import InputError
from plugin.store.models import load_model, save_model
from tests.support.early_warnings import trained


@pytest.fixture
def file(tmp_path):
    save_model(trained().model, tmp_path / "model.zip")
    return tmp_path / "model.zip"


def rewrite(file, change=lambda description: None, network=None):
    with zipfile.ZipFile(file) as archive:
        description = json.loads(archive.read("model.json"), parse_constant=pytest.fail)
        network = network or archive.read("forecaster.onnx")
    change(description)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("model.json", json.dumps(description))
        archive.writestr("forecaster.onnx", network)


def test_a_model_comes_back_whole_and_saves_to_the_same_bytes(file):
    saved, loaded = trained().model, load_model(file)
    assert loaded.signals == saved.signals
    for part in ("forecaster", "limits", "validation"):
        np.testing.assert_equal(vars(getattr(loaded.predictor, part)), vars(getattr(saved.predictor, part)))
    save_model(loaded, file.with_name("again"))
    assert file.with_name("again").read_bytes() == file.read_bytes()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    file.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_model(trained().model, file)
    assert [(one, one.read_bytes()) for one in file.parent.iterdir()] == [(file, b"old")]


def test_another_format_is_named(file):
    rewrite(file, lambda description: description.update(format=2))
    with pytest.raises(InputError, match="has format 2, and this Foreshock reads 1"):
        load_model(file)


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.write_bytes(file.read_bytes()[:-200]),
        lambda file: file.write_bytes(b""),
        lambda file: rewrite(file, network=b"no network"),
        lambda file: rewrite(file, lambda description: description["signals"].pop()),
        lambda file: rewrite(file, lambda description: description.pop("limits")),
        lambda file: rewrite(file, lambda description: description["forecaster"].update(step=0)),
        lambda file: rewrite(file, lambda description: description["forecaster"].update(window=8, horizon=4)),
    ],
)
def test_a_damaged_file_gets_one_sentence(file, damage):
    damage(file)
    with pytest.raises(InputError, match="is damaged or is no Foreshock model"):
        load_model(file)
