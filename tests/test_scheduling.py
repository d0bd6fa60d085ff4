"""Stopping abandoned tasks, which relies on two private names of Python and of dask."""

import threading
from types import SimpleNamespace

import distributed
import pytest

from xsv._progress import Abandoned, stop_if_abandoned
from xsv._scheduling import as_task


def test_a_task_stops_when_python_is_exiting(monkeypatch):
    with as_task():
        stop_if_abandoned()
        # This raises AttributeError if Python no longer has the flag.
        monkeypatch.setattr(threading, "_SHUTTING_DOWN", True)
        with pytest.raises(Abandoned):
            stop_if_abandoned()


def test_without_pythons_flag_a_task_watches_the_main_thread(monkeypatch):
    monkeypatch.delattr(threading, "_SHUTTING_DOWN")
    with as_task():
        stop_if_abandoned()
        monkeypatch.setattr(threading, "main_thread", threading.Thread)  # one that is not alive
        with pytest.raises(Abandoned):
            stop_if_abandoned()


@pytest.mark.parametrize(
    "worker",
    [
        SimpleNamespace(get_current_task=lambda: "key"),
        SimpleNamespace(get_current_task=lambda: "key", state=SimpleNamespace(tasks={})),
        SimpleNamespace(get_current_task=lambda: "key", state=SimpleNamespace(tasks={"key": 0})),
    ],
    ids=["no state", "no such task", "a task without a state"],
)
def test_a_task_goes_on_if_the_workers_internals_have_changed(worker, monkeypatch):
    monkeypatch.setattr(distributed, "get_worker", lambda: worker)
    with as_task():
        stop_if_abandoned()
