import gzip

import numpy as np
import pytest

from brainggm._utils import _gzip
from brainggm._utils._gzip import GZIP_ERRORS, open_gzip
from brainggm.exceptions import DataWarning

CONTENT = np.random.default_rng(0).integers(0, 9, 700_000, np.uint8).tobytes() + bytes(10**6)
PACKED = gzip.compress(CONTENT, 1)


@pytest.fixture(params=["installed", "zlib"])
def read(request, tmp_path, monkeypatch):
    if request.param == "zlib":
        monkeypatch.setattr(_gzip, "fast_gzip", gzip)

    def read_back(stored):
        (tmp_path / "file.gz").write_bytes(stored)
        with open_gzip(tmp_path / "file.gz") as stream:
            return stream.read(3) + stream.read(200_001) + stream.read()

    return read_back


@pytest.mark.filterwarnings("error")
def test_members_and_padding_read_as_the_standard_library_reads_them(read):
    stored = PACKED + bytes(300_000) + gzip.compress(b"") + gzip.compress(b"end") + bytes(7)
    assert read(stored) == gzip.decompress(stored) == CONTENT + b"end"


@pytest.mark.parametrize("stray", [b"\n", b"\x1f", b"\0x", b"some more text"])
def test_stray_bytes_after_a_sound_stream_are_a_warning(read, stray):
    with pytest.warns(DataWarning, match="file.gz has stray bytes"):
        assert read(PACKED + stray) == CONTENT


@pytest.mark.parametrize(
    "stored",
    [PACKED[:-1], PACKED[:5000], PACKED[:-8] + bytes(8) + b"\n", PACKED + PACKED[:99], b"text"],
    ids=["trailer", "data", "checksum", "second member", "no gzip"],
)
def test_damage_is_an_error(read, stored):
    with pytest.raises(GZIP_ERRORS):
        read(stored)
