"""C-PAC: a .1D table headed by labels, and the pipeline's whole configuration in its sidecar."""

import re
from typing import Any

from brainggm.io._base._bids import extension_of
from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._producers._afni_roistats import ROISTATS
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._sidecars import nested
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries


def _recognises(file: TableFile) -> bool:
    named = extension_of(file.path) == ".1d" and file.entities.get("suffix") == "timeseries"
    return named or "CpacConfig" in file.sidecar


def _read(file: TableFile) -> RegionSeries:
    # Old versions head the columns #1, #2, ...; new ones keep the headings of 3dROIstats.
    return ROISTATS.read(file) if ROISTATS.recognises(file) else read_table(file, TIME_BY_REGIONS)


def _metadata(file: TableFile) -> dict[str, Any]:
    """Find the band of the one denoising strategy, among those configured, that made the file."""
    step = nested(file.sidecar, "CpacConfig", "nuisance_corrections", "2-nuisance_regression")
    listed = step.get("Regressors")
    strategies = list(map(nested, listed)) if isinstance(listed, list) else []
    if label := file.entities.get("reg"):
        strategies = [s for s in strategies if _plain(label) in _labels_of(str(s.get("Name")))]
    elif step.get("run") not in (True, [True]):
        strategies = []
    band = nested(strategies[0], "Bandpass") if len(strategies) == 1 else {}
    cutoffs = {"HighPass": band.get("bottom_frequency"), "LowPass": band.get("top_frequency")}
    return cutoffs | file.sidecar


def _labels_of(name: str) -> set[str]:
    """Spell a strategy's name as ``reg-`` may: whole, or from its last underscore on."""
    return {_plain(name), _plain(name.rpartition("_")[2])}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


C_PAC = Producer(_recognises, _read, metadata=_metadata)
