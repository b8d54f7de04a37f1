from ._coercion import (
    SeriesLike as SeriesLike,
    as_series as as_series,
    lend_ids as lend_ids,
    match_phases as match_phases,
    refuse_transposed as refuse_transposed,
)
from ._headings import (
    GROUP_HEADINGS as GROUP_HEADINGS,
    TIME_HEADING as TIME_HEADING,
    UNNAMED_HEADING as UNNAMED_HEADING,
    is_index_column as is_index_column,
    nuisance_columns as nuisance_columns,
    region_ids as region_ids,
)
from ._joining import join_runs as join_runs, shared_atlas as shared_atlas, stack_runs as stack_runs
from ._region_series import FILTER_KINDS as FILTER_KINDS, RegionSeries as RegionSeries
from ._scaling import (
    check_finite as check_finite,
    constant_regions as constant_regions,
    drop_dead_frames as drop_dead_frames,
    drop_frames as drop_frames,
    frozen_frames as frozen_frames,
    zscore_runs as zscore_runs,
)
from ._transposition import (
    FEWEST_FRAMES as FEWEST_FRAMES,
    OTHER_ATLAS_SIZES as OTHER_ATLAS_SIZES,
    RUNS_COMPARED as RUNS_COMPARED,
    SHEN_REGIONS as SHEN_REGIONS,
    could_be_turned as could_be_turned,
    has_levels_by_row as has_levels_by_row,
    is_smooth_along_rows as is_smooth_along_rows,
    orientation_remedy as orientation_remedy,
    sign_of_turning as sign_of_turning,
    transposed_hint as transposed_hint,
)
