import pytest

from rpgrappa_hw.config import PRESETS
from rpgrappa_hw.export import export_files


@pytest.fixture(scope="session")
def tiny_files():
    return export_files(PRESETS["tiny"])


@pytest.fixture
def write(tmp_path):
    def write_files(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path

    return write_files
