"""A scratch copy of the released files."""

import shutil

import pytest

from .cases import HERE


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Work in a copy of the released files, so that their relative paths hold."""
    for folder in ("inputs", "stored"):
        shutil.copytree(HERE / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path
