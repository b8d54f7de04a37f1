"""Refusals of the file system that pass."""

import errno
import os

import pytest

from brainggm._store import _locks


@pytest.fixture
def naps(monkeypatch):
    monkeypatch.setattr(_locks.time, "sleep", (taken := []).append)
    return taken


def take_and_leave(marker):
    with _locks.Lock(marker) as lock:
        assert not list(lock.acquire()) and lock.work.is_dir()
        lock.release()


@pytest.mark.parametrize("code", [errno.EACCES, errno.ESTALE])
def test_each_renaming_outlasts_a_refusal_of_a_second(tmp_path, monkeypatch, naps, code):
    def rename(source, target, rename=os.rename):
        if sum(naps) < 1:
            raise OSError(code, os.strerror(code))
        naps.clear()
        rename(source, target)

    monkeypatch.setattr(os, "rename", rename)
    take_and_leave(tmp_path / "a.json")
    assert not list(tmp_path.iterdir())


def test_a_stale_listing_of_the_lock_is_asked_for_again(tmp_path, monkeypatch, naps):
    place = _locks.lock_place(tmp_path / "a.json")
    (place / "other").mkdir(parents=True)

    def listdir(path, listdir=os.listdir):
        if not naps:
            (place / "other").rmdir()
            raise OSError(errno.ESTALE, "Stale file handle")
        return listdir(path)

    monkeypatch.setattr(os, "listdir", listdir)
    take_and_leave(tmp_path / "a.json")


@pytest.mark.parametrize(("code", "waits"), [(errno.EACCES, True), (errno.ENOSPC, False)])
def test_a_lasting_refusal_is_raised(tmp_path, monkeypatch, naps, code, waits):
    def rename(*_):
        raise OSError(code, "Refused")

    monkeypatch.setattr(os, "rename", rename)
    with pytest.raises(OSError, match="Refused"):
        take_and_leave(tmp_path / "a.json")
    assert 2 < sum(naps) < 10 if waits else not naps
