import pytest

from .runs import Run


@pytest.fixture
def bbp(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    return Run(tmp_path)
