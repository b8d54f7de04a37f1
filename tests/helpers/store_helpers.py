"""Watching a folder, and killing a command between any two of its changes to the disk."""

import contextlib
import itertools
import os
import warnings
from pathlib import Path
from unittest import mock

from cohort_helpers import wait_until

from brainggm.cli import main
from brainggm.cohort._output._update import FolderUpdate

CHANGES = ("mkdir", "rename", "replace", "unlink", "rmdir", "fsync")
TINY = ["--n-resamples", "99", "--no-control", "--no-studentized", "-j", "1", "-q"]


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_after(n_changes):
    """Let so many changes through and none after them, not even those of a clean-up."""
    count, hits = itertools.count(), []

    def guard(change):
        def guarded(*arguments, **options):
            if next(count) >= n_changes:
                hits.append(change)
                raise Killed
            return change(*arguments, **options)

        return guarded

    patches = {name: guard(getattr(os, name)) for name in CHANGES}
    with mock.patch.multiple(os, **patches), contextlib.suppress(Killed):
        yield hits


def meet_before_each_write(gate):
    """Have this process and another start to write each subject at the same moment."""
    store = FolderUpdate.store_subject

    def store_together(update, record, files):
        Path(gate, f"{record.subject}-{os.getpid()}").touch()
        wait_until(lambda: len(list(Path(gate).glob(f"{record.subject}-*"))) == 2)
        return store(update, record, files)

    FolderUpdate.store_subject = store_together


def contents(folder):
    """Every file's bytes, hidden ones included, by its path within the folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def set_aside(folder):
    """The bytes of the files that were set aside, by the path that they had."""
    aside = contents(folder / "brainggm-set-aside")
    return {name.split("/", 1)[1]: data for name, data in aside.items()}


def call(*arguments):
    with warnings.catch_warnings(action="default"):
        return main([str(argument) for argument in arguments])


def annotate(path, note="checked by hand"):
    data = path.read_bytes() + f"\n{note}\n".encode()
    path.write_bytes(data)
    return data


def hurry(monkeypatch):
    """Skip what takes long and writes nothing: drawing the report."""

    def render(result):
        return f"<title>brainggm report</title>{result.table.to_csv()}</html>"

    monkeypatch.setattr("brainggm.report._page._render", render)
