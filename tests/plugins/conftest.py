import pytest

from mdpbench.util import catalogue


@pytest.fixture(autouse=True)
def _own_folder_and_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with catalogue.restored():
        yield
