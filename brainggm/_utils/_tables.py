"""What all tables of subjects share: matching ids, missing values, and Holm's correction."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# In lower case. BIDS allows only the first two, so there "NA" and "null" can be labels.
MISSING_IN_BIDS = frozenset(["", "n/a"])
MISSING = MISSING_IN_BIDS | {"na", "nan", "null", "#n/a", "<na>"}
_MARK_BESIDE_LETTER = re.compile(r"(?<=[A-Za-z])[_-]|[_-](?=[A-Za-z])")


def match_subjects(subjects: Iterable[Any], labels: Iterable[Any]) -> dict[Any, Any]:
    """Find each subject's label, leaving out those who have none.

    "sub-" is optional on either side. Where that is unambiguous, leading zeros may differ too, and
    so may a mark beside a letter, which BIDS has to drop: NDAR_INV01 is sub-NDARINV01.
    """
    subjects, spelled = list(subjects), {str(label): label for label in labels}
    bare = {_bare(text): text for text in spelled}
    claims = Counter(map(_bare, spelled)) + Counter(map(_bare, subjects))
    matches = {}
    for subject in subjects:
        text = str(subject)
        spellings = [text, text.removeprefix("sub-"), f"sub-{text}"]
        if claims[_bare(text)] == 2 and _bare(text) in bare:
            spellings.append(bare[_bare(text)])
        if found := [spelled[spelling] for spelling in spellings if spelling in spelled]:
            matches[subject] = found[0]
    return matches


def _bare(subject: Any) -> str:
    return _MARK_BESIDE_LETTER.sub("", str(subject).removeprefix("sub-")).lstrip("0")


def holm(pvalues: ArrayLike) -> NDArray[np.float64]:
    """Correct the p-values that exist by Holm's method. NaN stays, and is not in the family."""
    adjusted = np.array(pvalues, np.float64)
    exists = ~np.isnan(adjusted)
    if exists.any():  # Each call collects garbage, which takes longer than the correction.
        from statsmodels.stats.multitest import multipletests

        adjusted[exists] = multipletests(adjusted[exists], method="holm")[1]
    return adjusted
