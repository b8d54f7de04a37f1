from ._block_bootstrap import column_peaks as column_peaks, nested_peaks as nested_peaks
from ._folding import SINGLE_PRECISION_ERROR as SINGLE_PRECISION_ERROR, FoldedSeries as FoldedSeries
from ._neighbourhoods import (
    given_neighbours as given_neighbours,
    given_predictions as given_predictions,
    inverse_factors as inverse_factors,
)
from ._path_steps import (
    MERGE_WIDTH as MERGE_WIDTH,
    fit_steps as fit_steps,
    merge_columns as merge_columns,
    step_series as step_series,
    write_states as write_states,
)
from ._regression import (
    MAX_INFLATION as MAX_INFLATION,
    fit_column as fit_column,
    split_column as split_column,
    whitener as whitener,
)
from ._resampled_sizes import count_sizes as count_sizes, largest_products as largest_products
from ._sign_flips import encode as encode, flipped_maxima as flipped_maxima
