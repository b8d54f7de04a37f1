from . import (
    cohort as cohort,
    datasets as datasets,
    diagnostics as diagnostics,
    exceptions as exceptions,
    extraction as extraction,
    inference as inference,
    io as io,
    plotting as plotting,
    report as report,
    series as series,
    simulation as simulation,
)
from ._run_cohort import run_cohort as run_cohort
from ._version import __version__ as __version__
from .cohort import cohort_graph as cohort_graph, load_cohort as load_cohort
from .diagnostics import acf as acf, hurst as hurst, memory_test as memory_test
from .extraction import (
    describe_regions as describe_regions,
    extract_timeseries as extract_timeseries,
    region_image as region_image,
)
from .inference import (
    GraphSelector as GraphSelector,
    association_test as association_test,
    change_test as change_test,
    connectivity as connectivity,
    containment_test as containment_test,
    difference_test as difference_test,
    graph_test as graph_test,
    group_test as group_test,
    select_graph as select_graph,
)
from .io import read_timeseries as read_timeseries
from .series import RegionSeries as RegionSeries
