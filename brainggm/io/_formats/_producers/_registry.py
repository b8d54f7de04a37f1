"""The producers, in the order in which they are tried."""

from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._producers import (
    _afni_netcorr,
    _afni_roistats,
    _bioimage_suite,
    _brainggm,
    _cifti,
    _conn,
    _cpac,
    _giga,
    _halfpipe,
    _matlab,
    _numpy,
    _xcpd,
)
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import Grid, TableFile

# What a file's content proves comes before what its name suggests.
_PRODUCERS = (
    _numpy.NUMPY,
    _conn.ROI_FILE,
    _matlab.MATLAB,
    _cifti.PTSERIES,
    _afni_netcorr.NETCORR,
    _brainggm.BRAINGGM,
    _bioimage_suite.ROIMEAN,
    _conn.CSV_EXPORT,
    _cpac.C_PAC,
    _afni_roistats.ROISTATS,
    _halfpipe.HALFPIPE,
    _giga.GIGA_CONNECTOME,
    _xcpd.XCP_D,
    _afni_roistats.QUIET_ROISTATS,
)
_GENERAL_READER = Producer(lambda _: True)


def find_producer(file: TableFile) -> Producer:
    """Return the first producer that recognises a file, or else the general table reader."""
    return next((each for each in _PRODUCERS if each.recognises(file)), _GENERAL_READER)


def read_grid(file: TableFile) -> Grid:
    """Read the matrix of a file that holds no region series, such as confounds."""
    if _numpy.NUMPY.recognises(file):
        return _numpy.read_grid(file)
    if _matlab.MATLAB.recognises(file):
        return _matlab.read_grid(file)
    return read_text_grid(file.text, keep_empty=False)
