from ._base._bids import read_json as read_json, read_sidecar as read_sidecar, sibling as sibling
from ._base._cifti_files import is_cifti as is_cifti, load_cifti as load_cifti
from ._base._opening import read_text as read_text
from ._base._text_tables import (
    composed as composed,
    read_records as read_records,
    read_text_table as read_text_table,
)
from ._formats._history import (
    COSINE_HIGH_PASS as COSINE_HIGH_PASS,
    History as History,
    has_global_signal as has_global_signal,
)
from ._formats._reading import (
    read_confounds as read_confounds,
    read_history as read_history,
    read_run as read_run,
    read_timeseries as read_timeseries,
)
from ._formats._sidecars import PLAUSIBLE_T_R as PLAUSIBLE_T_R
from ._studies._censor import (
    read_censor as read_censor,
    refuse_censor_as_confounds as refuse_censor_as_confounds,
)
from ._studies._discovery import discover as discover, sources_table as sources_table
from ._studies._events import read_events as read_events
from ._studies._phases import choose_phases as choose_phases
from ._studies._region_lists import read_region_list as read_region_list
from ._studies._sources import (
    LARGEST_USUAL_MOTION as LARGEST_USUAL_MOTION,
    OF_A_WHOLE_RUN as OF_A_WHOLE_RUN,
    InputSelection as InputSelection,
    RunSource as RunSource,
    kind_of as kind_of,
)
from ._studies._subject_tables import (
    StudyTables as StudyTables,
    participants_files as participants_files,
)
from ._studies._variables import (
    SubjectVariable as SubjectVariable,
    read_variable as read_variable,
    tables_with as tables_with,
)
