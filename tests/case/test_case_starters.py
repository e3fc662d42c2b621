"""The starter cases that `firecontact example` writes."""

import warnings

import pytest

from firecontact import InputError, ModelWarning, _starters, read_case

FILES = {
    "block": ["block.toml"],
    "bush": ["bush.toml", "bush.inp"],
    "friction": ["friction.toml"],
    "indenter": ["indenter.toml", "fibres.npy"],
    "model1": ["model1.toml", "inclusions.csv"],
    "model2": ["model2.toml", "channels.csv"],
    "part": ["part.toml", "part.geo", "part.msh"],
    "two-bodies": ["two-bodies.toml", "two-bodies.geo", "two-bodies.msh"],
}


def test_each_has_a_description():
    assert set(FILES) <= set(_starters.names())
    assert all(_starters.names().values())
    assert _starters.names()["model1"].startswith("Test model 1")


@pytest.mark.parametrize("name", _starters.names())
def test_each_builds_without_a_warning(tmp_path, name):
    paths = _starters.write(name, tmp_path / "new folder")
    assert paths[0].name == f"{name}.toml" and sorted(paths) == sorted((tmp_path / "new folder").iterdir())
    if name in FILES:
        assert [path.name for path in paths] == FILES[name]
    with warnings.catch_warnings(action="error", category=ModelWarning):
        assert read_case(paths[0]).problem().contacts


def test_an_edited_file_is_never_overwritten(tmp_path):
    case, grid = _starters.write("model1", tmp_path)
    assert _starters.write("Model1", tmp_path) == [case, grid]
    case.unlink()
    grid.write_text("mine")
    with pytest.raises(InputError, match="inclusions.csv: exists already"):
        _starters.write("model1", tmp_path)
    assert grid.read_text() == "mine" and not case.exists()


def test_unknown_name(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'indenter'"):
        _starters.write("indentor", tmp_path)


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write the example"):
        _starters.write("block", tmp_path / "file")
