"""Checking the options that many functions share."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError


def check_choice(name: str, value: Any, allowed: Sequence[str]) -> None:
    """Refuse an option that is not one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(
            f"{_named(name)} must be one of {listing(map(repr, allowed))}; got {value!r}."
        )


def check_probability(name: str, value: Any) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{_named(name)} must be a number between 0 and 1, exclusive; got {value!r}."
        )


def check_strength(value: Any) -> None:
    """Refuse a ``min_strength`` that no partial correlation could exceed."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError(
            f"{option('min_strength')} is a partial correlation, so it must be at least 0 and "
            f"below 1; got {value!r}."
        )


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    """Refuse anything but an integer of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{_named(name)} must be an integer of at least {minimum}; got {value!r}.")


def _named(name: str) -> str:
    """Word the option that a phrase such as "block_length, unless an integer," starts with."""
    first, comma, rest = name.partition(",")
    return option(first) + comma + rest if first.isidentifier() else name


Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


def as_generator(rng: Seed) -> np.random.Generator:
    """Turn a seed into a generator; a generator passes through."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be None, a non-negative integer or a NumPy Generator; got {rng!r}."
        ) from error
