"""Connectome Workbench's parcellated series."""

from dataclasses import replace

import numpy as np

from brainggm.exceptions import InputError
from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._producers import _xcpd
from brainggm.io._formats._table_file import TIME_BY_REGIONS, Grid, TableFile, check_shape
from brainggm.series import RegionSeries


def _read(file: TableFile) -> RegionSeries:
    from brainggm.io._base._cifti_files import load_cifti  # Late: it imports nibabel.

    try:
        image = load_cifti(file.path)
        check_shape(str(file.path), image.shape)
        clock, parcels = image.header.get_axis(0), image.header.get_axis(1)
        t_r = float(clock.step) if clock.unit == "SECOND" else None
        values = np.asarray(image.dataobj, np.float64)
        grid = Grid(values, orientation=TIME_BY_REGIONS, regions=np.array(parcels.name))
    except InputError:
        raise
    except Exception as error:  # nibabel's errors for a bad file share no base class.
        raise InputError(f"{file.path} is not a parcellated CIFTI series ({error}).") from error
    return replace(to_series(grid, file), t_r=t_r)


# XCP-D writes these too, with the same files beside them as its tables.
PTSERIES = replace(
    _xcpd.XCP_D, recognises=lambda file: file.path.name.endswith(".ptseries.nii"), read=_read
)
