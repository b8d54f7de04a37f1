import brainggm._run_cohort

from ._batch import (
    DiagnosticsFolder as DiagnosticsFolder,
    Item as Item,
    ItemOutput as ItemOutput,
    SeriesFolder as SeriesFolder,
    diagnose_item as diagnose_item,
    distinct_stems as distinct_stems,
    extract_item as extract_item,
    process_items as process_items,
)
from ._failures import FAULT as FAULT, OK as OK, explain as explain
from ._forecast import (
    Outlook as Outlook,
    foresee_cohort as foresee_cohort,
    list_cohort as list_cohort,
)
from ._graphs import cohort_graph as cohort_graph
from ._orientation import check_orientation as check_orientation
from ._output._folder import REPORT as REPORT, OutputFolder as OutputFolder
from ._output._readme import README as README, has_other_readme as has_other_readme
from ._output._stored_results import load_cohort as load_cohort
from ._results import (
    CohortAnswer as CohortAnswer,
    CohortResult as CohortResult,
    ComparisonResult as ComparisonResult,
    PhaseResult as PhaseResult,
    SubjectResult as SubjectResult,
)
from ._run import analyse_cohort as analyse_cohort
from ._runs import find_runs as find_runs
from ._settings import CohortSettings as CohortSettings, make_settings as make_settings
from ._table import (
    COLUMNS as COLUMNS,
    DIAGNOSTIC_COLUMNS as DIAGNOSTIC_COLUMNS,
    values_used as values_used,
    widest as widest,
)
from ._tests import (
    GROUP as GROUP,
    SUBJECT_TESTS as SUBJECT_TESTS,
    TESTS as TESTS,
    Column as Column,
    Test as Test,
    asks_across_subjects as asks_across_subjects,
    results_in as results_in,
    shared_level as shared_level,
)
from ._words._conclusion import (
    findings as findings,
    scope as scope,
    title as title,
)
from ._words._outlook import expectations as expectations, variable_notes as variable_notes
from ._words._problems import (
    group_messages as group_messages,
    grouped as grouped,
    problems as problems,
    unexplained as unexplained,
)
from ._words._published import too_short as too_short
from ._words._terminal import failures as failures
from ._words._text import bullets as bullets, span as span, text_table as text_table, wrap as wrap

run_cohort = brainggm._run_cohort.run_cohort
