"""What is asked of each subject: a weighted sum of their phases."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._expressions import ROUNDING, weights_of


@dataclass(frozen=True)
class PhaseWeights:
    """Weights that sum to zero, the negative ones first; or a weight of 1 on one phase alone."""

    phases: tuple[Any, ...]
    weights: tuple[float, ...]

    @classmethod
    def alone(cls, phase: Any) -> Self:
        """Take one phase as it is."""
        return cls((phase,), (1.0,))

    @classmethod
    def between(cls, reference: Any, target: Any) -> Self:
        """Take the target minus the reference."""
        if reference == target:
            raise InputError(
                f"The reference and the target are both {reference!r}. Name two phases."
            )
        return cls((reference, target), (-1.0, 1.0))

    @classmethod
    def of_contrast(cls, contrast: Any) -> Self:
        """Read an expression of phases, or a mapping of weights. A weight of 0 needs no phase."""
        given = weights_of(contrast) if isinstance(contrast, str) else contrast
        if not isinstance(given, Mapping) or not all(
            isinstance(weight, Real) and math.isfinite(weight) for weight in given.values()
        ):
            raise InputError(
                f'{option("contrast")} must be an expression such as "post - pre", or map phases '
                f"to numbers; got {contrast!r}."
            )
        largest = max(map(abs, given.values()), default=0)
        kept = {phase: float(w) for phase, w in given.items() if abs(w) > ROUNDING * largest}
        total = sum(kept.values())
        if not kept or abs(total) > ROUNDING * largest:
            raise InputError(
                f"The weights of {option('contrast')} must sum to zero, and not all be zero; those "
                f'of {contrast!r} sum to {total:g}. For two phases against one, write "(b + c) / 2 '
                '- a".'
            )
        phases = sorted(kept, key=lambda phase: kept[phase] > 0)
        return cls(tuple(phases), tuple(kept[phase] for phase in phases))

    @property
    def is_contrast(self) -> bool:
        """Whether phases are compared, so that there is a change to speak of."""
        return len(self.phases) > 1

    @property
    def in_target(self) -> NDArray[np.bool_]:
        """Which phases have a positive weight."""
        return np.greater(self.weights, 0)

    @property
    def reference(self) -> Any:
        """What is subtracted: a phase, or an expression."""
        return self._side(-1)

    @property
    def target(self) -> Any:
        """What it is subtracted from."""
        return self._side(1)

    @property
    def label(self) -> str:
        """The whole expression."""
        reference = f"({self.reference})" if (~self.in_target).sum() > 1 else self.reference
        return f"{self.target} - {reference}" if self.is_contrast else str(self.target)

    def _side(self, sign: int) -> Any:
        terms = [
            phase if abs(weight) == 1 else f"{abs(weight):.4g} * {phase}"
            for phase, weight in zip(self.phases, self.weights, strict=True)
            if sign * weight > 0
        ]
        return terms[0] if len(terms) == 1 else " + ".join(map(str, terms))
