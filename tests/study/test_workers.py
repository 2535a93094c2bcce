from types import SimpleNamespace

from kfjax import workers


def test_on_windows_a_worker_waits_on_its_parents_handle_and_then_ends(monkeypatch):
    """With a mock of Windows, where an orphan's `getppid` never changes."""
    events = []
    windows = SimpleNamespace(name="nt", _exit=events.append)
    parent = SimpleNamespace(join=lambda: events.append("the parent ended"))
    monkeypatch.setattr(workers, "os", windows)
    monkeypatch.setattr(workers, "parent_process", lambda: parent)
    workers._end_with(7)
    assert events == ["the parent ended", 1]
