"""The rule, the lock and the recovery, on bundles of a few bytes."""

import errno
import itertools
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from store_helpers import annotate, contents, killed_after, set_aside

from brainggm._store import _bundle, _locks
from brainggm._store._bundle import Bundle
from brainggm._store._writer import Writer
from brainggm.exceptions import InputError, OutputWarning

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.OutputWarning")

OLD = {"a.tsv": b"old a", "b.tsv": b"old b", "gone.tsv": b"old"}
NEW = {"a.tsv": b"new a", "b.tsv": b"new b", "c.tsv": b"new c"}


def bundle(folder):
    return Bundle(folder / "marker.json")


def write(folder, files, inputs=(), **options):
    with Writer(folder, inputs) as writer:
        writer.write(bundle(folder), {}, files, **options)


def whole(folder):
    """Recover, and return the bundle's files, having checked that nothing else is left."""
    Writer(folder).recover(bundle(folder))
    listed = bundle(folder).read()["Files"]
    assert bundle(folder).holds(listed)
    assert {*os.listdir(folder)} - {"brainggm-set-aside"} == {*listed, "marker.json"}
    return {name: (folder / name).read_bytes() for name in listed}


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_unchanged_files_go_without_a_trace(folder):
    write(folder, NEW)
    assert whole(folder) == NEW and not set_aside(folder)


@pytest.mark.parametrize("name", ["a.tsv", "gone.tsv", "marker.json"])
def test_an_edited_file_is_set_aside_with_a_message(folder, name):
    edited = (folder / name).read_bytes() + b" "
    (folder / name).write_bytes(edited)
    with pytest.warns(OutputWarning, match=f"Changed since.*brainggm-set-aside.*{name}"):
        write(folder, NEW)
    assert whole(folder) == NEW and set_aside(folder) == {name: edited}


def test_edits_within_one_second_are_all_kept(folder, monkeypatch):
    monkeypatch.setattr("time.strftime", lambda _: "now")
    edits = set()
    for note in "xyz":
        edits.add(annotate(folder / "a.tsv", note))
        write(folder, OLD)
    assert set(contents(folder / "brainggm-set-aside").values()) == edits


@pytest.mark.parametrize(
    "make",
    [
        lambda path: path.write_text("theirs"),
        Path.touch,
        Path.mkdir,
        lambda path: path.symlink_to("nowhere"),
        lambda path: path.symlink_to("a.tsv"),
    ],
)
def test_whatever_else_has_the_name_is_refused(folder, make):
    make(folder / "c.tsv")
    before = contents(folder), os.listdir(folder)
    with pytest.raises(InputError, match="c.tsv exists and is not brainggm's"):
        write(folder, NEW)
    assert (contents(folder), os.listdir(folder)) == before


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_known_under_any_name(folder, tmp_path, link):
    link(folder / "a.tsv", tmp_path / "replaced")
    with pytest.raises(InputError, match="a.tsv exists and is an input"):
        write(folder, NEW, [tmp_path / "replaced"])
    link(folder / "gone.tsv", tmp_path / "removed")
    write(folder, NEW, [tmp_path / "removed"])
    write(folder, {"a.tsv": b"later"})
    assert (folder / "gone.tsv").read_bytes() == OLD["gone.tsv"]
    write(folder, {"gone.tsv": b"successor"})
    assert whole(folder) == {"gone.tsv": b"successor"} and not set_aside(folder)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_nothing_is_written_through_a_link(folder, tmp_path, link):
    link((folder / "a.tsv").rename(tmp_path / "annexed"), folder / "a.tsv")
    write(folder, NEW)
    assert whole(folder) == NEW and (tmp_path / "annexed").read_bytes() == OLD["a.tsv"]


def test_files_that_a_deduplicator_has_linked_all_go(tmp_path):
    write(tmp_path, {"a.json": b"same", "b.json": b"same"})
    (tmp_path / "b.json").unlink()
    os.link(tmp_path / "a.json", tmp_path / "b.json")
    write(tmp_path, NEW)
    assert whole(tmp_path) == NEW


def test_a_name_in_another_case_is_ours_only_if_it_is_the_same_file(folder):
    if not (folder / "A.tsv").exists():
        (folder / "A.tsv").write_bytes(OLD["a.tsv"])
        with pytest.raises(InputError, match="A.tsv exists"):
            write(folder, {"A.tsv": b"new"})
        (folder / "A.tsv").unlink()
        os.link(folder / "a.tsv", folder / "A.tsv")  # As on a disk that ignores case.
    write(folder, {"A.tsv": b"new"})
    assert whole(folder) == {"A.tsv": b"new"}


def test_a_marker_cannot_point_outside_its_folder(folder, tmp_path):
    (tmp_path / "gone.tsv").write_bytes(OLD["gone.tsv"])
    marker = folder / "marker.json"
    marker.write_text(marker.read_text().replace('"gone.tsv"', '"../gone.tsv"'))
    write(folder, NEW)
    assert (tmp_path / "gone.tsv").exists()


@pytest.mark.parametrize("keep", [False, True])
def test_a_kill_between_any_two_steps_leaves_the_old_or_the_new(folder, tmp_path, keep):
    edited, outcomes = annotate(folder / "b.tsv"), []
    for n_changes in itertools.count():
        copy = shutil.copytree(folder, tmp_path / str(n_changes))
        with killed_after(n_changes) as hits:
            write(copy, NEW, keep_earlier=keep)
        with killed_after(n_changes % 9):  # The job that clears up may be killed too.
            Writer(copy).recover(bundle(copy))
        Writer(copy).recover(bundle(copy))
        outcomes.append(contents(copy) != contents(folder))
        if outcomes[-1]:
            kept = contents(folder) if keep else {"b.tsv": edited}
            assert whole(copy) == NEW and set_aside(copy) == kept
        if not hits:
            break
    assert outcomes == sorted(outcomes) and 5 < sum(outcomes) < len(outcomes) - 5


def test_a_kill_while_withdrawing_loses_nothing(folder, tmp_path):
    for n_changes in itertools.count():
        copy = shutil.copytree(folder, tmp_path / str(n_changes))
        with killed_after(n_changes) as hits:
            Writer(copy).withdraw(bundle(copy))
        Writer(copy).recover(bundle(copy))
        assert contents(folder) in (contents(copy), contents(copy / "brainggm-outdated"))
        write(copy, NEW)
        assert whole(copy) == NEW and not set_aside(copy)
        if not hits:
            break
    assert n_changes > 10


def test_a_full_disk_changes_nothing_and_names_the_file(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*out.a\.tsv"):
        write(folder, NEW)
    assert contents(folder) == before


def test_a_file_that_is_open_in_windows_delays_the_change_but_loses_none_of_it(folder, monkeypatch):
    def replace(source, target, replace=os.replace):
        if Path(target).name == "b.tsv":
            raise PermissionError(errno.EACCES, "In use", str(source))
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"In use.*b\.tsv"):
        patch.setattr(os, "replace", replace)
        write(folder, NEW)
    assert whole(folder) == NEW


@pytest.mark.parametrize("system", ["posix", "windows", "nfs"])
def test_simultaneous_writers_leave_one_whole_bundle(tmp_path, monkeypatch, system):
    def rename(source, target, rename=os.rename):
        if system == "windows" and os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "Exists")
        rename(source, target)
        if system == "nfs" and str(target).endswith("lock"):  # The reply to a repeated request.
            raise FileNotFoundError(errno.ENOENT, "No such file")

    monkeypatch.setattr(os, "rename", rename)
    versions = [{name: b"%d" % n for name in ("a", "b", f"only{n}")} for n in range(24)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda files: write(tmp_path, files), versions))
    assert whole(tmp_path) in versions and not set_aside(tmp_path)


def test_a_job_killed_on_another_machine_is_waited_for_and_then_completed(folder, monkeypatch):
    for n_changes in itertools.count():
        with monkeypatch.context() as patch, killed_after(n_changes):
            patch.setattr(_locks, "_machine", lambda: "remote")
            write(folder, NEW)
        if list(folder.glob(".*lock/*/decided")):
            break
        for hidden in folder.glob(".*"):
            shutil.rmtree(hidden)
    naps = []
    monkeypatch.setattr(_locks.time, "sleep", naps.append)
    monkeypatch.setattr(_locks.time, "monotonic", lambda: len(naps))
    assert whole(folder) == NEW and len(naps) > _locks._PATIENCE_SECONDS


@pytest.mark.parametrize("decided", [False, True])
def test_a_stalled_job_that_was_taken_for_dead_does_no_harm(folder, monkeypatch, decided):
    stalled, resume = threading.Event(), threading.Event()

    def replace(source, target, replace=os.replace):
        if not stalled.is_set() and Path(target).name == ("b.tsv" if decided else "decided"):
            stalled.set()
            resume.wait(60)
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(_locks, "_PATIENCE_SECONDS", 0)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(write, folder, NEW)
        assert stalled.wait(60)
        write(folder, {"b.tsv": b"latest"})
        resume.set()
        error = slow.exception()
    assert error is None if decided else "Another job is writing" in str(error)
    assert whole(folder) == {"b.tsv": b"latest"} and not set_aside(folder)


def test_an_untouched_file_is_hashed_once_and_an_edited_one_again(tmp_path, monkeypatch):
    path, expected, hashed = tmp_path / "a.npz", _bundle.checksum(b"old"), []
    checksum = _bundle.checksum
    monkeypatch.setattr(_bundle, "checksum", lambda data: hashed.append(data) or checksum(data))

    def read_twice():
        hashed.clear()
        return [bundle(tmp_path).read_file("a.npz", expected) for _ in range(2)], len(hashed)

    path.write_bytes(b"old")
    monkeypatch.setattr(_bundle, "_COARSEST_CLOCK_SECONDS", 1000)
    assert read_twice() == ([b"old", b"old"], 2)  # Too new for its times to tell.
    monkeypatch.setattr(_bundle, "_COARSEST_CLOCK_SECONDS", 0)
    time.sleep(0.05)
    assert read_twice() == ([b"old", b"old"], 1)
    assert bundle(tmp_path).read_file("a.npz", checksum(b"other")) is None

    before = path.stat()
    path.write_bytes(b"new")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read_twice()[0] == [None, None]
