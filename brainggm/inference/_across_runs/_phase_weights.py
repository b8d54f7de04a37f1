"""What is asked of each subject: a weighted sum of their phases."""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option
from brainggm.exceptions import InputError

# A name in backticks, a number, or a bare name such as 2back.
_TOKEN = re.compile(r"`([^`]+)`|(\d+\.?\d*|\.\d+)(?![\w.])|(\w+)")
_LONGEST_EXPRESSION = 1_000
_ROUNDING = 1e-9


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
        given = _evaluate(contrast) if isinstance(contrast, str) else contrast
        if not isinstance(given, Mapping) or not all(
            isinstance(weight, Real) and math.isfinite(weight) for weight in given.values()
        ):
            raise InputError(
                f'{option("contrast")} must be an expression such as "post - pre", or map phases '
                f"to numbers; got {contrast!r}."
            )
        largest = max(map(abs, given.values()), default=0)
        kept = {phase: float(w) for phase, w in given.items() if abs(w) > _ROUNDING * largest}
        total = sum(kept.values())
        if not kept or abs(total) > _ROUNDING * largest:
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


def _evaluate(expression: str) -> dict[str, float]:
    """Return the weight of each phase.

    nilearn's reader takes only identifiers, and gives a product of phases the weight 0 in silence.
    """
    names: list[str] = []

    def stand_in(token: re.Match[str]) -> str:
        if token[2]:
            return repr(float(token[2]))
        names.append(token[1] or token[3])
        return f" p{len(names) - 1} "

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return np.eye(len(names))[int(name[1:])]
            case ast.Constant(float(number)):
                return number
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(first, operator, second):
                left, right = value(first), value(second)
                match operator, np.ndim(left), np.ndim(right):
                    case (ast.Add() | ast.Sub(), one, other) if one == other:
                        return left + right if isinstance(operator, ast.Add) else left - right
                    case (ast.Mult(), 0, _) | (ast.Mult(), _, 0):
                        return left * right
                    case (ast.Div(), _, 0) if right:
                        return left / right
        raise SyntaxError

    try:
        if len(expression) > _LONGEST_EXPRESSION:
            raise SyntaxError
        text = _TOKEN.sub(stand_in, expression.replace("\u2212", "-"))
        weights = value(ast.parse(text.strip(), mode="eval").body)
        if not np.ndim(weights):
            raise SyntaxError
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(
            f"{option('contrast')} must add up phases, each times a number, as in "
            f'"(b - a) - 0.5 * (d - c)"; got {expression[:200]!r}. Put a phase in backticks if its '
            "name is a number, or has a space or a sign: `02` - `01`."
        ) from None
    return {name: float(weights[np.equal(names, name)].sum()) for name in names}
