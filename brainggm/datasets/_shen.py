"""The files of the Shen 268-region atlas."""

import json
import os
import re
from pathlib import Path

from brainggm.datasets._cache import RemoteFile, cache_folder, fetch_file, fetch_if_quick, sha256_of
from brainggm.exceptions import InputError

N_REGIONS = 268
SHEN_CAVEAT = (
    "Shen-268 was drawn on the Colin27 brain and fits the MNI152 templates only roughly. For a "
    "closer fit, warp the atlas to your template and pass that copy as the atlas."
)

_NITRC = "https://www.nitrc.org/frs/download.php"
_MIRROR = (
    "https://raw.githubusercontent.com/enlberman/atlasTransform/"
    "9b8da54db1d8a530921fa064cfd7e86f9157d89b/atlasTransform/data"
)
_NETWORK_NAMES = {
    1: "medial frontal",
    2: "frontoparietal",
    3: "default mode",
    4: "subcortical-cerebellum",
    5: "motor",
    6: "visual I",
    7: "visual II",
    8: "visual association",
}
# BioImage Suite's codes. Its lobes count from 1 on the right and from 11 on the left.
_LOBES = (
    "prefrontal",
    "motor strip",
    "insula",
    "parietal",
    "temporal",
    "occipital",
    "limbic",
    "cerebellum",
    "subcortical",
    "brainstem",
)
_LAST_BRODMANN_AREA = 47
# Only areas that have one name throughout: area 7, say, is lateral here and precuneus there. The
# usual names of 23, 31, 36, 37, 39, 40 and 45 miss some of their regions altogether.
_AREAS = {
    1: "somatosensory",
    4: "primary motor",
    6: "premotor",
    10: "anterior",
    11: "orbital",
    17: "primary visual",
    20: "inferior",
    21: "middle",
    22: "superior",
    24: "anterior cingulate",
    30: "retrosplenial",
    32: "anterior cingulate",
    38: "pole",
    41: "auditory",
    44: "opercular",
    46: "dorsolateral",
    47: "lateral orbital",
    48: "caudate",
    49: "putamen",
    50: "thalamus",
    53: "amygdala",
    54: "hippocampus",
}


def _image_file(resolution: int, nitrc_id: int, sha256: str) -> RemoteFile:
    name = f"shen_{resolution}mm_268_parcellation.nii.gz"
    urls = (f"{_MIRROR}/shen_268/{name}", f"{_NITRC}/{nitrc_id}/{name}")
    return RemoteFile(f"shen_268/{name}", sha256, urls)


IMAGES = {
    1: _image_file(1, 7976, "675f9174c0c418e30f95e7e9fd84be4fdf3b705656fbb22164aeca8546f0c21d"),
    2: _image_file(2, 7977, "7e4b4758a302cb26d43c81df9f59d99c28531445a939f575d5721322dba40ad7"),
}
NETWORKS = RemoteFile(
    "shen_268/shen_268_parcellation_networklabels.csv",
    "364cd47a0cd9f0f30dbb5584c6d301f47ff55e4bbaf236a420212c6b18764147",
    (f"{_MIRROR}/shen_268/shen_268_parcellation_networklabels.csv",),
)
ANATOMY = RemoteFile(
    "shen_268/shen.json",
    "f1246b3dceb545d628da2d7568ce9391594aee60d5e3d5927cca2519e923a0f9",
    (
        "https://raw.githubusercontent.com/bioimagesuiteweb/bisweb/"
        "0325420389c7cf8e7e844b8633ca0ed0a1b17ff9/web/images/shen.json",
    ),
)


def fetch_shen_image(resolution: int = 1, data_dir: str | os.PathLike[str] | None = None) -> Path:
    """Return the path of the label image, downloading it if need be."""
    if isinstance(resolution, bool) or resolution not in tuple(IMAGES):
        raise InputError(f"resolution must be 1 or 2 (millimetres); got {resolution!r}.")
    return fetch_file(IMAGES[resolution], cache_folder(data_dir))


def fetch_shen_tables(data_dir: str | os.PathLike[str] | None = None) -> None:
    """Put the networks beside the image, and the anatomy too if it can be had."""
    fetch_file(NETWORKS, cache_folder(data_dir))
    fetch_if_quick(ANATOMY, cache_folder(data_dir))


def is_published_shen(path: Path) -> bool:
    """Tell whether a file is, byte for byte, one of the published label images."""
    return sha256_of(path) in {remote.sha256 for remote in IMAGES.values()}


def shen_networks_beside(image: Path) -> dict[int, str] | None:
    """Read each region's network from the published table, if it lies beside the image."""
    if not (text := _text_beside(image, NETWORKS)):
        return None
    rows = (line.split(",") for line in text.split()[1:])
    return {int(region): _NETWORK_NAMES[int(network)] for region, network in rows}


def shen_anatomy_beside(image: Path) -> list[str] | None:
    """Read each region's lobe and area, as in "temporal, middle (BA21)", likewise."""
    if not (text := _text_beside(image, ANATOMY)):
        return None
    return [_anatomy(node["attr"][0], node["attr"][3]) for node in json.loads(text)["rois"]]


def shen_anatomy_today(anatomy: str) -> str:
    """Take out of what release 0.3.0 stored any name that its Brodmann area no longer has."""
    found = re.fullmatch(r"(?P<lobe>[^,]+), .+ \(BA(?P<area>\d+)\)", anatomy)
    if found is None or int(found["area"]) in _AREAS:
        return anatomy
    return f"{found['lobe']} (BA{found['area']})"


def _text_beside(image: Path, remote: RemoteFile) -> str | None:
    path = image.with_name(Path(remote.name).name)
    try:
        return path.read_text() if sha256_of(path) == remote.sha256 else None
    except OSError:
        return None


def _anatomy(lobe: int, area: int) -> str:
    words = ", ".join(filter(None, [_LOBES[(lobe - 1) % len(_LOBES)], _AREAS.get(area)]))
    return f"{words} (BA{area})" if 0 < area <= _LAST_BRODMANN_AREA else words


def hemisphere(region: int) -> str:
    """Return "R" or "L". The halves are unequal: region 134 lies left of the midline."""
    return "R" if region <= 133 else "L"


def shen_region_name(region: int) -> str:
    """Name a region, which the atlas itself only numbers."""
    return f"{hemisphere(region)}{region}"
