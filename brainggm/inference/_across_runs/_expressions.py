"""Reading a contrast such as "(b - a) - 0.5 * (d - c)" into a weight for each phase.

nilearn's reader takes only identifiers, and gives a product of phases the weight 0 in silence.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from types import MappingProxyType

from brainggm._utils._messages import option
from brainggm.exceptions import InputError

ROUNDING = 1e-9

_LONGEST_EXPRESSION = 1_000
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LETTER = r"[^\s`()*/+-]"
# A name in backticks, a number, or a bare name such as 2back or post.1.
_WORD = re.compile(rf"`([^`]+)`|({_NUMBER}(?!{_LETTER})|{_LETTER}+)")
# The same where spaces mark the operators, so that pre-op, CS+ and "eyes open" are names too.
_SIGNED = rf"{_LETTER}+(?:-{_LETTER}+)*(?:[+-](?=\s+[-+*/]|\s*\)|\s*$))?"
_PHRASE = re.compile(rf"`([^`]+)`|({_SIGNED}(?: {_SIGNED})*)")


def weights_of(expression: str) -> Mapping[str, float]:
    """Return the weight of each phase, by the plainest reading under which they sum to zero."""
    if (weights := _first_balanced(expression)) is None:
        raise InputError(
            f"{option('contrast')} must add up phases, each times a number, as in "
            f'"(b - a) - 0.5 * (d - c)"; got {expression[:200]!r}. Put spaces around + and -. A '
            "name with other signs goes in backticks, which a shell needs within single quotes: "
            "'`a/b` - `a+b`'."
        )
    return weights


@lru_cache(maxsize=1024)
def _first_balanced(expression: str) -> Mapping[str, float] | None:
    """Return the first reading that is a contrast, or else the first that is a sum, if any is."""
    if len(expression) > _LONGEST_EXPRESSION:
        return None
    expression, readings = expression.replace("\u2212", "-"), []
    for pattern in (_WORD, _PHRASE):
        with suppress(SyntaxError, ValueError, RecursionError, ZeroDivisionError):
            readings.append(MappingProxyType(_Expression(expression, pattern).weights()))
    return next(filter(_is_balanced, readings), readings[0] if readings else None)


def _is_balanced(weights: Mapping[str, float]) -> bool:
    largest = max(map(abs, weights.values()))
    return largest > 0 and abs(sum(weights.values())) <= ROUNDING * largest


class _Expression:
    """An expression in which a number is a weight where it multiplies, and else a phase."""

    def __init__(self, expression: str, pattern: re.Pattern[str]) -> None:
        self.words: list[str] = []
        self.numbers: dict[int, float] = {}
        self.tree = ast.parse(pattern.sub(self._stand_in, expression).strip(), mode="eval").body

    def _stand_in(self, token: re.Match[str]) -> str:
        if token[2] and re.fullmatch(_NUMBER, token[2]):
            self.numbers[len(self.words)] = float(token[2])
        self.words.append(token[1] or token[2])
        return f" w{len(self.words) - 1} "

    def weights(self) -> dict[str, float]:
        """Return the weight of each phase, in the order of their first mention."""
        weights: dict[str, float] = defaultdict(float)
        for place, weight in sorted(self._terms(self.tree, 1.0)):
            weights[self.words[place]] += weight
        return dict(weights)

    def _terms(self, node: ast.expr, factor: float) -> list[tuple[int, float]]:
        match node:
            case ast.Name(name):
                return [(int(name[1:]), factor)]
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._terms(operand, factor)
            case ast.UnaryOp(ast.USub(), operand):
                return self._terms(operand, -factor)
            case ast.BinOp(left, ast.Add(), right):
                return self._terms(left, factor) + self._terms(right, factor)
            case ast.BinOp(left, ast.Sub(), right):
                return self._terms(left, factor) + self._terms(right, -factor)
            case ast.BinOp(left, ast.Div(), right):
                return self._terms(left, factor / self._number(right))
            case ast.BinOp(left, ast.Mult(), right):
                if self._signs_of_phases(left) > self._signs_of_phases(right):
                    left, right = right, left
                return self._terms(right, factor * self._number(left))
        raise SyntaxError

    def _signs_of_phases(self, node: ast.expr) -> tuple[bool, bool, bool]:
        """Rank a factor by whether it has a name, a number such as 01, or a sum."""
        nodes = list(ast.walk(node))
        places = [int(part.id[1:]) for part in nodes if isinstance(part, ast.Name)]
        return (
            any(place not in self.numbers for place in places),
            any(re.match(r"0[0-9]", self.words[place]) for place in places),
            any(isinstance(part, ast.Add | ast.Sub) for part in nodes),
        )

    def _number(self, node: ast.expr) -> float:
        match node:
            case ast.Name(name) if int(name[1:]) in self.numbers:
                return self.numbers[int(name[1:])]
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._number(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return -self._number(operand)
            case ast.BinOp(left, ast.Add(), right):
                return self._number(left) + self._number(right)
            case ast.BinOp(left, ast.Sub(), right):
                return self._number(left) - self._number(right)
            case ast.BinOp(left, ast.Mult(), right):
                return self._number(left) * self._number(right)
            case ast.BinOp(left, ast.Div(), right):
                return self._number(left) / self._number(right)
        raise SyntaxError
