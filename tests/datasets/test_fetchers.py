"""Every download here goes to a server that the test runs on loopback."""

import gzip
import hashlib
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pooch
import pytest
from nilearn.maskers import NiftiLabelsMasker

from brainggm.datasets import (
    _cache,
    _fetchers,
    _schaefer,
    _shen,
    fetch_atlas_schaefer_200,
    fetch_atlas_shen_268,
    fetch_song,
)
from brainggm.datasets._cache import RemoteFile, cache_folder, fetch_file, fetch_if_quick
from brainggm.exceptions import DataWarning, DownloadError, InputError

CONTENT = bytes(range(256)) * 400


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        body = self.server.files.get(self.path)
        if body is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:5000])
        self.server.midway()
        if self.path != "/cut":
            self.wfile.write(body[5000:])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    download = pooch.HTTPDownloader.__call__

    def checked(self, url, *args):
        assert url.startswith("http://127.0.0.1:")
        return download(self, url, *args)

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", checked)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files = {"/good": CONTENT, "/cut": CONTENT, "/wrong": b"<html>Sign in</html>"}
        running.requests, running.midway = [], lambda: None
        running.address = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def dead_address():
    with socket.socket() as bound:  # Bound but not listening, so connections are refused.
        bound.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{bound.getsockname()[1]}/file"


def remote(*urls, name="set/file.bin", content=CONTENT):
    return RemoteFile(name, hashlib.sha256(content).hexdigest(), urls)


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


def test_a_file_is_downloaded_once_and_the_cache_is_then_only_read(server, tmp_path):
    path = fetch_file(remote(f"{server.address}/good"), tmp_path)
    before = snapshot(tmp_path)
    assert fetch_file(remote(f"{server.address}/good"), tmp_path) == path
    assert path.read_bytes() == CONTENT
    assert server.requests == ["/good"]
    assert snapshot(tmp_path) == before
    (tmp_path / "ordinary").touch()
    assert path.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


@pytest.mark.parametrize("fault", ["/absent", "/wrong", "/cut", None])
def test_the_second_address_is_tried(server, dead_address, tmp_path, fault):
    first = server.address + fault if fault else dead_address
    path = fetch_file(remote(first, f"{server.address}/good"), tmp_path)
    assert path.read_bytes() == CONTENT
    assert list(path.parent.iterdir()) == [path]


def test_bad_downloads_never_enter_the_cache(server, tmp_path):
    urls = [server.address + fault for fault in ("/absent", "/wrong", "/cut")]
    with pytest.raises(DownloadError, match="status 404.*another checksum"):
        fetch_file(remote(*urls), tmp_path)
    assert not list((tmp_path / "set").iterdir())


def test_offline_the_message_says_which_file_to_put_where(dead_address, tmp_path):
    wanted = remote(dead_address)
    with pytest.raises(DownloadError) as caught:
        fetch_file(wanted, tmp_path)
    for part in (dead_address, wanted.sha256, f"save it as {tmp_path / wanted.name}"):
        assert part in str(caught.value)
    (tmp_path / wanted.name).write_bytes(CONTENT)
    assert fetch_file(wanted, tmp_path).read_bytes() == CONTENT


def test_a_damaged_copy_is_replaced_but_never_served(server, dead_address, tmp_path):
    path = fetch_file(remote(f"{server.address}/good"), tmp_path)
    path.write_bytes(CONTENT[:-1])
    with pytest.raises(DownloadError, match="does not match its checksum"):
        fetch_file(remote(dead_address), tmp_path)
    assert path.read_bytes() == CONTENT[:-1]
    with pytest.warns(DataWarning, match="downloaded again"):
        assert fetch_file(remote(f"{server.address}/good"), tmp_path).read_bytes() == CONTENT


def test_a_cache_that_cannot_be_written_to_is_named_before_any_download(server, tmp_path):
    (tmp_path / "set").touch()  # Permissions would not stop a test that runs as root.
    with pytest.raises(DownloadError, match="cannot be written to.*BRAINGGM_DATA"):
        fetch_file(remote(f"{server.address}/good"), tmp_path)
    assert server.requests == []


def test_simultaneous_fetches_all_get_the_whole_file(server, tmp_path):
    server.midway = threading.Barrier(4, timeout=30).wait
    wanted = remote(f"{server.address}/good")
    with ThreadPoolExecutor(4) as pool:
        copies = list(pool.map(lambda _: fetch_file(wanted, tmp_path).read_bytes(), range(4)))
    assert copies == [CONTENT] * 4
    assert [path.name for path in (tmp_path / "set").iterdir()] == ["file.bin"]


def test_where_the_cache_is(monkeypatch, tmp_path):
    monkeypatch.setenv("BRAINGGM_DATA", str(tmp_path))
    assert cache_folder(None) == tmp_path
    assert cache_folder(tmp_path / "other") == tmp_path / "other"
    monkeypatch.setenv("BRAINGGM_DATA", "")
    assert cache_folder(None) == pooch.os_cache("brainggm")


def test_an_optional_file_is_tried_once_and_not_waited_for(server, tmp_path, monkeypatch):
    for _ in range(2):
        fetch_if_quick(remote(f"{server.address}/absent"), tmp_path)
    assert server.requests == ["/absent"]

    released = threading.Event()
    server.midway = lambda: released.wait(30)
    monkeypatch.setattr(_cache, "_PATIENCE_SECONDS", 0.05)
    fetch_if_quick(remote(f"{server.address}/good"), tmp_path)
    assert not (tmp_path / "set/file.bin").exists()
    released.set()


@pytest.mark.parametrize("has_anatomy", [True, False])
def test_the_atlas_fetcher_from_an_empty_cache(server, tmp_path, monkeypatch, has_anatomy):
    labels = np.arange(269, dtype=np.float32).reshape(-1, 1, 1).repeat(2, axis=1).repeat(2, axis=2)
    image = gzip.compress(nibabel.Nifti1Image(labels, np.eye(4)).to_bytes())
    table = "\r".join(["Node,Network", *(f"{k},{k % 8 + 1}" for k in range(1, 269))]).encode()
    server.files |= {"/image": image, "/table": table}
    maps = remote(f"{server.address}/image", name=_shen.IMAGES[2].name, content=image)
    networks = remote(f"{server.address}/table", name=_shen.NETWORKS.name, content=table)
    monkeypatch.setattr(_shen, "IMAGES", {2: maps})
    monkeypatch.setattr(_shen, "NETWORKS", networks)
    codes = [(5, 37), (14, 7), (19, 50), (17, 0), (8, 57)] + [(1, 9)] * 263
    nodes = json.dumps({"rois": [{"attr": [lobe, 0, 0, area, 0]} for lobe, area in codes]}).encode()
    server.files |= {"/nodes": nodes} if has_anatomy else {}
    anatomy = remote(f"{server.address}/nodes", name=_shen.ANATOMY.name, content=nodes)
    monkeypatch.setattr(_shen, "ANATOMY", anatomy)

    atlas = fetch_atlas_shen_268(2, tmp_path)
    if has_anatomy:
        words = ["temporal (BA37)", "parietal (BA7)", "subcortical, thalamus", "limbic"]
        assert atlas.anatomy[:5] == [*words, "cerebellum"]
    else:
        assert atlas.anatomy is None
    assert Path(atlas.maps) == tmp_path / "shen_268/shen_2mm_268_parcellation.nii.gz"
    assert atlas.labels[:2] == ["Background", "R1"]
    assert atlas.networks[:2] == ["frontoparietal", "default mode"]
    assert atlas.lut.loc[135].tolist() == [135, "L135", "L", "visual association"]
    assert atlas.coordinates.tolist() == [[k, 0.5, 0.5] for k in range(1, 269)]
    assert "Colin27" in atlas.description
    masker = NiftiLabelsMasker(atlas.maps, lut=atlas.lut, standardize=None).fit()
    assert list(masker.region_names_.values()) == atlas.labels[1:]


def test_the_song_fetcher_downloads_only_what_is_asked_for(server, tmp_path, monkeypatch):
    names = _fetchers._song_files()
    server.files |= {f"/{name}": CONTENT for name in names}
    served = {name: remote(f"{server.address}/{name}", name=names[name].name) for name in names}
    monkeypatch.setattr(_fetchers, "_song_files", lambda: served)
    song = fetch_song([2, "008"], phases=["movie", "rest2"], data_dir=tmp_path)
    assert song.files["008"]["movie"] == tmp_path / "song/sub-008/sitcomep2.mat"
    assert sorted(server.requests) == [
        f"/sub-00{subject}/{task}.mat" for subject in (2, 8) for task in ("rest2", "sitcomep2")
    ]
    assert list(fetch_song(2, phases="movie", data_dir=tmp_path).files) == ["002"]
    repeated = fetch_song(2, repeats=True, data_dir=tmp_path).files["002"]
    assert {phase: [run.stem for run in runs] for phase, runs in repeated.items()} == {
        "movie": ["sitcomep1", "sitcomep2"],
        "attention": ["gradCPTface"],
        "rest": ["rest1", "rest2"],
    }


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda folder: fetch_atlas_shen_268(3, folder), "1 or 2"),
        (lambda folder: fetch_song([1, 9], data_dir=folder), "among 1 to 8"),
        (lambda folder: fetch_song(phases=["movie", "recall"], data_dir=folder), "'attention'"),
    ],
)
def test_bad_requests_are_refused_before_any_download(tmp_path, call, words):
    with pytest.raises(InputError, match=words):
        call(tmp_path)
    assert not list(tmp_path.iterdir())


def test_pinned_checksums_and_addresses_are_those_on_record(real_data):
    origins = pd.read_csv(real_data / "origins.tsv", sep="\t", index_col="file")
    pinned = [*_shen.IMAGES.values(), _shen.NETWORKS, *_fetchers._song_files().values()]
    pinned += [_shen.ANATOMY, _schaefer.IMAGE, _schaefer.TABLE]
    assert len(pinned) == 6 + 8 * 7
    for file in pinned:
        sha256, *address = origins.loc[file.name]
        assert file.sha256 == sha256
        assert file.urls[0] == "/".join(["https://raw.githubusercontent.com", *address])


def test_schaefers_parcels_have_todays_names(real_data):
    before = snapshot(real_data)
    atlas = fetch_atlas_schaefer_200()
    assert snapshot(real_data) == before
    assert len(set(atlas.labels)) == 201
    assert len(set(atlas.networks)) == 7
    assert atlas.former_names[78] == "7Networks_LH_Default_Temp_6"
    # Centroids from the authors' table of the renamed parcels, within rounding and a voxel.
    published = {
        "LH_Cont_OFC_1": (-32, 42, -13),
        "LH_Cont_PFCl_5": (-43, 6, 43),
        "LH_Default_Par_1": (-48, -57, 18),
        "LH_Default_Par_4": (-46, -66, 38),
        "RH_SalVentAttn_FrOperIns_3": (36, 24, 5),
        "RH_Default_PFCdPFCm_7": (23, 24, 53),
        "RH_Default_pCunPCC_1": (12, -55, 15),
    }
    for name, centre in published.items():
        found = atlas.coordinates[atlas.labels.index(f"7Networks_{name}") - 1]
        assert found == pytest.approx(centre, abs=2.5)


def test_the_real_files_are_found_and_nothing_is_written(real_data):
    before = snapshot(real_data)
    atlas, song = fetch_atlas_shen_268(), fetch_song()
    assert snapshot(real_data) == before
    assert atlas.lut["hemisphere"][1:].tolist() == [
        "R" if x > 0 else "L" for x in atlas.coordinates[:, 0]
    ]
    assert len(set(atlas.networks)) == 8
    manifest = pd.read_csv(real_data / "song/manifest.tsv", sep="\t", dtype=str)
    for subject, phase, path in manifest.itertuples(index=False):
        assert song.files[subject][phase] == real_data / "song" / path
