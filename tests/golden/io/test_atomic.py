import pytest

from rpgrappa.errors import InputError
from rpgrappa.io.atomic import atomic_file, atomic_folder


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_success_replaces_only_its_own_files(tmp_path):
    (tmp_path / "result").write_text("old")
    (tmp_path / "notes").write_text("mine")
    with atomic_file(tmp_path / "result") as file:
        file.write(b"new")
    assert contents(tmp_path) == {"result": "new", "notes": "mine"}


@pytest.mark.parametrize("name", ["", "new", "new/and/deep"])
def test_failure_leaves_no_trace(tmp_path, name):
    (tmp_path / "result").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / name) as staging:
        (staging / "result").write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"result": "old"}


def test_a_file_in_the_way(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="is a file"), atomic_folder(tmp_path / "out"):
        pass
