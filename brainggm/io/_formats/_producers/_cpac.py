"""C-PAC: a .1D table headed by labels, and the pipeline's whole configuration in its sidecar."""

import re
from typing import Any

from brainggm.io._base._bids import extension_of
from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._afni_roistats import ROISTATS
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._sidecars import nested, positive
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries


def _recognises(file: TableFile) -> bool:
    named = extension_of(file.path) == ".1d" and file.entities.get("suffix") == "timeseries"
    return named or "CpacConfig" in file.sidecar


def _read(file: TableFile) -> RegionSeries:
    # Old versions head the columns #1, #2, ...; new ones keep the headings of 3dROIstats.
    return ROISTATS.read(file) if ROISTATS.recognises(file) else read_table(file, TIME_BY_REGIONS)


def _history(file: TableFile) -> History:
    config = nested(file.sidecar, "CpacConfig")
    strategies = _strategies(nested(config, "nuisance_corrections", "2-nuisance_regression"), file)
    band = nested(strategies[0], "Bandpass") if len(strategies) == 1 else {}
    censoring = [nested(strategy, "Censor").get("method") for strategy in strategies]
    start = nested(config, "functional_preproc", "truncation").get("start_tr")
    return from_sidecar(
        file.sidecar,
        n_leading=int(positive(start) or 0),
        n_scrubbed=None if "Kill" in censoring else 0,
        flattened=any(method in ("Zero", "SpikeRegression") for method in censoring),
        outliers_are="flattened by C-PAC's censoring",
        high_pass=positive(band.get("bottom_frequency")),
        low_pass=positive(band.get("top_frequency")),
        filter_kind="fourier" if band else None,
        global_signal_regressed="GlobalSignal" in strategies[0] if len(strategies) == 1 else None,
    )


def _strategies(step: dict[str, Any], file: TableFile) -> list[dict[str, Any]]:
    """List the denoising strategies, among those configured, that may have made the file."""
    listed = step.get("Regressors")
    strategies = list(map(nested, listed)) if isinstance(listed, list) else []
    if label := file.entities.get("reg"):
        return [s for s in strategies if _plain(label) in _labels_of(str(s.get("Name")))]
    return strategies if step.get("run") in (True, [True]) else []


def _labels_of(name: str) -> set[str]:
    """Spell a strategy's name as ``reg-`` may: whole, or from its last underscore on."""
    return {_plain(name), _plain(name.rpartition("_")[2])}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


C_PAC = Producer(_recognises, _read, history=_history)
