"""Graph tests, selection and two-sample tests on arrays."""

import lazy_loader as _lazy

__all__ = [
    "AssociationResult",
    "ChangeResult",
    "CohortGraph",
    "ConnectivityResult",
    "ContainmentResult",
    "DifferenceResult",
    "EmpoweredTuning",
    "GraphSelection",
    "GraphSelector",
    "GraphTestResult",
    "GroupResult",
    "association_test",
    "block_length_profile",
    "change_test",
    "connectivity",
    "containment_test",
    "control_test",
    "difference_test",
    "graph_test",
    "group_test",
    "select_graph",
    "theory_block_length",
    "tune_empowered",
]

__getattr__, _, _ = _lazy.attach_stub(__name__, __file__)
__dir__ = __all__.copy
