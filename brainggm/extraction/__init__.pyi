from ._atlas import (
    SHEN as SHEN,
    AtlasDescription as AtlasDescription,
    AtlasLike as AtlasLike,
    Parcellation as Parcellation,
    atlas_regions as atlas_regions,
    describe_atlas as describe_atlas,
    is_surface_atlas as is_surface_atlas,
    load_atlas as load_atlas,
)
from ._confounds import ConfoundsLike as ConfoundsLike, gather_nuisance as gather_nuisance
from ._evoked import (
    Condition as Condition,
    Conditions as Conditions,
    has_repeats as has_repeats,
    remove_evoked as remove_evoked,
)
from ._extract import (
    Recipe as Recipe,
    Run as Run,
    extract_run as extract_run,
    extract_timeseries as extract_timeseries,
)
from ._frames import cut as cut, frames_of_run as frames_of_run, narrow as narrow
from ._metadata import given_t_r as given_t_r, plausible_t_r as plausible_t_r
from ._places import (
    PVALUES as PVALUES,
    KeptAtlas as KeptAtlas,
    atlas_for as atlas_for,
    atlas_geometry as atlas_geometry,
    atlas_table as atlas_table,
    chosen_test as chosen_test,
    describe_regions as describe_regions,
    full_names as full_names,
    is_cohort as is_cohort,
    kept_atlas as kept_atlas,
    level_of as level_of,
    look_up as look_up,
    parcellation_of as parcellation_of,
    region_image as region_image,
    region_values as region_values,
)
from ._volumes import mean_image as mean_image, open_image as open_image
