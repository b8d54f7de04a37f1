from ._across_runs._answer import (
    DIRECT_MEANS as DIRECT_MEANS,
    HYPOTHESES_QUESTION as HYPOTHESES_QUESTION,
    Description as Description,
    ask as ask,
    ask_direct as ask_direct,
    describe as describe,
)
from ._across_runs._answer_places import (
    COLUMNS_FROM_ZERO as COLUMNS_FROM_ZERO,
    hypothesis_name as hypothesis_name,
    pair_name as pair_name,
)
from ._across_runs._change_result import (
    AssociationResult as AssociationResult,
    ChangeResult as ChangeResult,
)
from ._across_runs._change_test import (
    LazySummaries as LazySummaries,
    association_test as association_test,
    change_test as change_test,
)
from ._across_runs._cohort_graph import CohortGraph as CohortGraph, graph_of_phase as graph_of_phase
from ._across_runs._comparison import (
    Comparison as Comparison,
    Testing as Testing,
)
from ._across_runs._findings import (
    changed_direct as changed_direct,
    is_found as is_found,
    leading_regions as leading_regions,
    network_table as network_table,
    notes_of as notes_of,
    pair_tables as pair_tables,
    per_standard_deviation as per_standard_deviation,
    unchecked_rivals as unchecked_rivals,
    unlike_preparation as unlike_preparation,
)
from ._across_runs._group_test import GroupResult as GroupResult, group_test as group_test
from ._across_runs._measures import MEASURES as MEASURES
from ._across_runs._phase_summary import (
    PhaseSummary as PhaseSummary,
    summarize_phase as summarize_phase,
)
from ._across_runs._phase_weights import PhaseWeights as PhaseWeights
from ._across_runs._study_design import StudyDesign as StudyDesign
from ._across_runs._variables import Variables as Variables
from ._common._graph_results import (
    ContainmentResult as ContainmentResult,
    GraphSelection as GraphSelection,
    GraphTestResult as GraphTestResult,
)
from ._containment import containment_test as containment_test, control_test as control_test
from ._estimator import GraphSelector as GraphSelector
from ._graph._block_lengths import theory_block_length as theory_block_length
from ._graph._empowered import EmpoweredTuning as EmpoweredTuning, tune_empowered as tune_empowered
from ._graph._paper_tests import block_length_profile as block_length_profile
from ._graph._selection import (
    check_testable as check_testable,
    rank_edges as rank_edges,
    select_graph as select_graph,
)
from ._graph._threshold_path import check_shrinkage as check_shrinkage
from ._graph_test import graph_test as graph_test
from ._within_run._connectivity import (
    ConnectivityResult as ConnectivityResult,
    connectivity as connectivity,
)
from ._within_run._difference import (
    DifferenceResult as DifferenceResult,
    difference_test as difference_test,
)
