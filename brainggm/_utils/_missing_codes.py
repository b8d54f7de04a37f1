"""Numbers such as -9999 and 999, which studies write where a value is missing."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing

# The usual codes, and those that are about as often true values and so only ever doubted.
_CODE = re.compile(r"-9|-?9{2,}(\.9+)?|-?(99+[5-8]|5{3,}|6{3,}|7{3,}|8{3,})|-(77|88|97|98)")
_RARE_CODE = re.compile(r"-[1-8]|9|77|88|97|98")
_SMALLEST_AMONG_LABELS = 100


class MissingCodes(NamedTuple):
    """Which values are taken for codes, and which only might be."""

    sure: NDArray[np.bool_]
    doubtful: NDArray[np.bool_]


def find_missing_codes(values: pd.Series, are_labels: bool = False) -> MissingCodes:
    """Mark the values that are spelled like a code and lie far from all others.

    So 99 is a code among ages of 18 to 35, and a value among IQs.
    """
    numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(np.float64)
    has_words = bool((values.notna().to_numpy() & np.isnan(numbers)).any())
    distinct = np.unique(numbers[np.isfinite(numbers)]).tolist()
    usual = [number for number in distinct if _CODE.fullmatch(f"{number:.15g}")]
    rare = [number for number in distinct if _RARE_CODE.fullmatch(f"{number:.15g}")]
    if are_labels or has_words:  # Site 99 is a site.
        usual, rare = [number for number in usual if abs(number) >= _SMALLEST_AMONG_LABELS], []
    others = [number for number in distinct if number not in usual and number not in rare]
    if not others:
        others = [number for number in rare if abs(number) < 10]
    if not others:
        sure = [code for code in usual if code <= -999 or (has_words and code >= 999)]
        return MissingCodes(np.isin(numbers, sure), np.zeros(len(numbers), bool))
    sure, doubtful = [], []
    for code in sorted(usual + rare, key=lambda code: abs(code - others[0])):
        if code in usual and _is_far(code, others):
            sure.append(code)
        elif not (are_labels or has_words) and _is_apart(code, others):
            doubtful.append(code)
        else:
            others.append(code)
    return MissingCodes(np.isin(numbers, sure), np.isin(numbers, doubtful))


def _gap(code: float, others: list[float]) -> float:
    return max(min(others) - code, code - max(others))


def _is_far(code: float, others: list[float]) -> bool:
    low, high = min(others), max(others)
    if low == high:  # Two values are two categories, unless one is surely a code.
        return abs(code) >= 999 and not low / 2 <= code <= 2 * low
    if code <= -99 and low >= 0:
        return True
    # Among 90, 91 and 92, a score of 99 is several ranges away, and still of their size.
    is_of_their_size = min(2 * low, low / 2) <= code <= max(2 * high, high / 2)
    return _gap(code, others) > 2 * (high - low) and not is_of_their_size


def _is_apart(code: float, others: list[float]) -> bool:
    low, high = min(others), max(others)
    is_of_their_size = low / 1.5 <= code <= 1.5 * high
    return len(others) > 2 and _gap(code, others) >= high - low and not is_of_their_size


def describe_codes(name: str, codes: pd.Series) -> str:
    """Say who has which code, given the codes by subject."""
    spelled = listing(dict.fromkeys(f"{float(code):.15g}" for code in codes))
    return (
        f"{name} is {spelled} for subjects {listing(codes.index.unique())}, which is far from all "
        "its other values and looks like a code for a missing value."
    )


IF_TRUE = "If it is a true value, change it by a trifle, as in 999.001; if a label, rename it."
