"""The unit of every answer in words: one fact, with its claim to a place on the first screen."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self


class Rank(IntEnum):
    """When a sentence is shown. A full screen drops the later ranks first."""

    ESSENTIAL = 0
    USUAL = 1  # On the screen unless warnings need the room, and in the report's summary.
    SPARE = 2  # On the screen if it has room to spare.
    DETAIL = 3  # Only in a full account.


@dataclass(frozen=True)
class Sentence:
    """One fact. Its ``items`` list the leading cases, of which a full screen keeps the first.

    One that ``continues`` what is said of a target or group is indented under that.
    """

    text: str
    rank: Rank = Rank.ESSENTIAL
    items: tuple[str, ...] = ()
    continues: bool = False

    def demoted(self, rank: Rank) -> Self:
        """Give it no better a rank than this."""
        return replace(self, rank=max(self.rank, rank))

    def __str__(self) -> str:
        return f"{self.text} {'; '.join(self.items)}." if self.items else self.text


def as_lines(sentences: Iterable[Sentence]) -> list[str]:
    """Give each sentence a line, and each of its items an indented one."""
    lines = []
    for sentence in sentences:
        indent = "  " if sentence.continues else ""
        lines += [indent + sentence.text, *(f"{indent}  {item}" for item in sentence.items)]
    return lines
