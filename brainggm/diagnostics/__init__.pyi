from ._acf import AcfResult as AcfResult, acf as acf
from ._conditioning import ConditioningResult as ConditioningResult, conditioning as conditioning
from ._hurst import (
    HurstResult as HurstResult,
    estimate_hurst as estimate_hurst,
    hurst as hurst,
    summarize_memory as summarize_memory,
)
from ._memory_result import (
    MEMORY_COLUMNS as MEMORY_COLUMNS,
    MEMORY_METHOD as MEMORY_METHOD,
    MemoryResult as MemoryResult,
    pool_memory as pool_memory,
)
from ._memory_test import memory_test as memory_test
from ._unlike_filters import (
    FilterTrace as FilterTrace,
    UnlikeFilter as UnlikeFilter,
    filter_trace as filter_trace,
    unlike_filters as unlike_filters,
)
