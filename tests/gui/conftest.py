import pytest


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """No test meets the user's unsaved traces."""
    monkeypatch.setattr("kfjax.gui.pictures.user_data_path", lambda *_, **__: tmp_path / "own")
