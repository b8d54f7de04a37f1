from ._cache import sha256_of as sha256_of
from ._demo import make_demo_cohort as make_demo_cohort
from ._fetchers import (
    centroids as centroids,
    fetch_atlas_schaefer_200 as fetch_atlas_schaefer_200,
    fetch_atlas_shen_268 as fetch_atlas_shen_268,
    fetch_song as fetch_song,
)
from ._schaefer import (
    N_PARCELS as N_PARCELS,
    SCHAEFER_NEW_NAMES as SCHAEFER_NEW_NAMES,
    fetch_schaefer_image as fetch_schaefer_image,
    fetch_schaefer_table as fetch_schaefer_table,
)
from ._shen import (
    N_REGIONS as N_REGIONS,
    SHEN_CAVEAT as SHEN_CAVEAT,
    fetch_shen_image as fetch_shen_image,
    fetch_shen_tables as fetch_shen_tables,
    is_published_shen as is_published_shen,
    shen_anatomy_beside as shen_anatomy_beside,
    shen_anatomy_today as shen_anatomy_today,
    shen_networks_beside as shen_networks_beside,
    shen_region_name as shen_region_name,
)
