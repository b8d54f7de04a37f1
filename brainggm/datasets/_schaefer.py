"""The files of the Schaefer atlas with 200 parcels in seven networks, which SONG uses."""

import os
from pathlib import Path

import pandas as pd

from brainggm.datasets._cache import RemoteFile, cache_folder, fetch_file

N_PARCELS = 200

_GITHUB = "https://raw.githubusercontent.com"
_ENDING = "atlas-Schaefer2018_desc-200Parcels7Networks_dseg"
_STEM = f"tpl-MNI152NLin6Asym_res-01_{_ENDING}"
IMAGE = RemoteFile(
    f"schaefer_200/{_STEM}.nii.gz",
    "080df80545da024b16e33fc8c6031077ca97c23f12caa0dc14764b9de6b16bc0",
    (
        f"{_GITHUB}/compneuro-ncu/fmridenoise/22de3251573bd87ffb4cf5097bd5a8bfefb6f47f/"
        f"fmridenoise/parcellation/{_STEM}.nii.gz",
    ),
)
TABLE = RemoteFile(
    f"schaefer_200/{_STEM}.tsv",
    "32089161a6f8dc3c6dc5b545ba26ad65febbbf314088e194f28e1133649e6f3d",
    (
        f"{_GITHUB}/templateflow/tpl-MNI152NLin6Asym/a68885d55e5669fd86b8c749ec97550d8fb5949d/"
        f"tpl-MNI152NLin6Asym_{_ENDING}.tsv",
    ),
)

# The authors have since renamed these parcels, and left each its label. The table's old names
# would put left parietal cortex in the temporal lobe, and the right cingulate in prefrontal cortex.
_RENAMED = {
    range(47, 51): "LH_SalVentAttn_FrOperIns",
    range(65, 66): "LH_Cont_OFC",
    range(66, 71): "LH_Cont_PFCl",
    range(79, 83): "LH_Default_Par",
    range(96, 100): "LH_Default_pCunPCC",
    range(152, 156): "RH_SalVentAttn_FrOperIns",
    range(178, 180): "RH_Cont_Cing",
    range(180, 182): "RH_Cont_PFCmp",
    range(191, 198): "RH_Default_PFCdPFCm",
    range(198, 201): "RH_Default_pCunPCC",
}
SCHAEFER_NEW_NAMES = {
    label: f"7Networks_{part}_{number}"
    for labels, part in _RENAMED.items()
    for number, label in enumerate(labels, 1)
}


def fetch_schaefer_image(data_dir: str | os.PathLike[str] | None = None) -> Path:
    """Return the path of the label image, downloading it if need be."""
    return fetch_file(IMAGE, cache_folder(data_dir))


def fetch_schaefer_table(data_dir: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return each parcel's index, name, hemisphere, network and former_name."""
    table = pd.read_csv(fetch_file(TABLE, cache_folder(data_dir)), sep="\t")
    words = table["name"].str.split("_")
    return table[["index"]].assign(
        name=table["index"].map(SCHAEFER_NEW_NAMES).fillna(table["name"]),
        hemisphere=words.str[1].str[0],
        network=words.str[2],
        former_name=table["name"],
    )
