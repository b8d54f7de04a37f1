from ._cache import sha256_of as sha256_of
from ._demo import make_demo_cohort as make_demo_cohort
from ._fetchers import (
    centroids as centroids,
    fetch_atlas_shen_268 as fetch_atlas_shen_268,
    fetch_song as fetch_song,
)
from ._shen import (
    N_REGIONS as N_REGIONS,
    SHEN_CAVEAT as SHEN_CAVEAT,
    fetch_shen_image as fetch_shen_image,
    fetch_shen_networks as fetch_shen_networks,
    is_published_shen as is_published_shen,
    shen_networks_beside as shen_networks_beside,
    shen_region_name as shen_region_name,
)
