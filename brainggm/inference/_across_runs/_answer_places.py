"""Where a result's effect lies, in words: regions, networks, pairs and direct connections."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from brainggm._utils._messages import count
from brainggm._utils._parcel_names import short_name
from brainggm._utils._sentences import Rank, Sentence
from brainggm.inference._across_runs._findings import (
    N_LEADING,
    changed_direct,
    is_found,
    is_widespread,
    leading_regions,
    network_table,
    pair_tables,
)
from brainggm.inference._across_runs._measures import MEASURES
from brainggm.inference._across_runs._study_design import StudyDesign

if TYPE_CHECKING:
    from brainggm.inference._across_runs._change_result import ChangeResult

Row = Mapping[Any, Any]

COLUMNS_FROM_ZERO = "Regions are the tables' columns, counted from 0: region 1 is the second."
_WHY_EXPLORATORY = "Each table has a {level:.2g} of its own, so what it names alone is exploratory."
_STATUSES = ("gained", "lost", "stronger", "weaker")


def region_name(region: Any, names: Mapping[Any, str]) -> str:
    """Call a region what a sentence calls it."""
    name = short_name(names.get(region, region))
    return f"region {name}" if name.isdigit() else name


def pair_name(row: Row, names: Mapping[Any, str]) -> str:
    """Name the two regions of a table's row."""
    return f"{region_name(row['region_i'], names)} with {region_name(row['region_j'], names)}"


def hypothesis_name(row: Row) -> str:
    """Name the connections that a hypothesis is about."""
    first, second = ("all regions" if s == "*" else s for s in (row["side_a"], row["side_b"]))
    return f"Within {first}" if first == second else f"{first} with {second}"


@dataclass(frozen=True)
class Places:
    """Words the tables of a result whose slopes are per standard deviation.

    Unlike filters move every table, so nothing is said of those.
    """

    result: ChangeResult
    names: Mapping[Any, str]

    @property
    def design(self) -> StudyDesign:
        """What was asked."""
        return self.result._study_design

    def regions_to_pairs(self) -> Iterator[Sentence]:
        """Say which regions, pairs of networks and pairs of regions have the effect."""
        if self.result.filtered_differently:
            return
        sentences = [*self._regions(), *self._networks(), *self._pairs()]
        yield from sentences
        if sentences and not is_found(self.result):
            yield Sentence(_WHY_EXPLORATORY.format(level=self.result.level), Rank.SPARE)

    def _finding(self, text: str, rank: Rank, items: tuple[str, ...] = ()) -> Sentence:
        """Word what a table names. Without an effect in the whole network, it is exploratory."""
        return Sentence(text if is_found(self.result) else f"Exploratory: {text}", rank, items)

    def _regions(self) -> Iterator[Sentence]:
        result, level, terms = self.result, self.result.level, self.design.terms
        table = leading_regions(result)
        if table.empty:
            return
        found, discovered = table["pvalue"] <= level, table["qvalue"] <= level
        criterion, n_named = f"family-wise p <= {level:.2g}", int(found.sum())
        if is_widespread(found):
            share = f"{n_named:,} of {len(table):,} regions at {criterion}"
            text = f"The {terms.effect} is widespread ({share}), and largest in:"
        elif found.any() or (discovered.any() and is_found(result)):
            if not found.any():
                criterion, n_named = f"FDR q <= {level:.2g}; none family-wise", discovered.sum()
            elif discovered.sum() > n_named:
                criterion += f"; {discovered.sum():,} by FDR"
            most = ", most clearly" if n_named > 1 else ""
            text = f"{n_named:,} of {len(table):,} regions {terms.did} ({criterion}){most}:"
        elif is_found(result):
            text, n_named = f"No single region stands out ({criterion}). Nearest:", N_LEADING
        else:
            return
        leading = table.head(min(n_named, N_LEADING)).to_dict("records")
        yield self._finding(text, Rank.USUAL, tuple(map(self._region, leading)))

    def _region(self, row: Row) -> str:
        """Give a region's direction by its mean over all its pairs, which no single one decides."""
        terms = self.design.terms
        ways = {"stronger": terms.rising, "weaker": terms.falling}
        way = "no one direction"
        if row["direction"] in ways:
            way = f"{ways[row['direction']]}{self._in_group} on average"
        text = f"{region_name(row['region'], self.names)}: size {row['size']:.2g}{self._per}, {way}"
        if pd.notna(row.get("partner_network")):
            text += f"; {row['partner_network_difference']:+.2g} with {row['partner_network']}"
        return text

    def _networks(self) -> Iterator[Sentence]:
        kind, table = network_table(self.result)
        if table is None or not (n_found := int((table["pvalue"] <= self.result.level).sum())):
            return
        row = table[:1].to_dict("records")[0]
        first, second = row["network_i"], row["network_j"]
        where = f"within {first}" if first == second else f"{first} with {second}"
        most = ", most clearly" if n_found > 1 else ""
        yield self._finding(
            f"{count(n_found, 'pair')} of networks {self.design.terms.did}{most}:",
            Rank.USUAL,
            (f"{where}: mean {MEASURES[kind]} {self._estimate(row)}",),
        )

    def _pairs(self) -> Iterator[Sentence]:
        """Tell the plain correlations. Partial ones are a detail beside the direct connections."""
        result, level = self.result, self.result.level
        for place, (kind, table) in enumerate(pair_tables(result).items()):
            rank, measure = Rank.DETAIL if place else Rank.SPARE, MEASURES[kind]
            n_found, n_discovered = ((table[name] <= level).sum() for name in ("pvalue", "qvalue"))
            by_rate = f"; {n_discovered:,} by FDR" if n_discovered > n_found else ""
            criterion = f"family-wise p <= {level:.2g}{by_rate}"
            if n_found:
                row = table[:1].to_dict("records")[0]
                most = ", most clearly" if n_found > 1 else ""
                yield self._finding(
                    f"{count(n_found, measure)} {self.design.terms.did} ({criterion}){most}:",
                    rank,
                    (f"{pair_name(row, self.names)}: {self._estimate(row)}",),
                )
            elif is_found(result):
                yield Sentence(f"No single {measure} stands out ({criterion}).", rank)

    def direct(self) -> Iterator[Sentence]:
        """Say which direct connections have the effect."""
        result, table = self.result, self.result.direct
        if table is None or not table["qvalue"].count():
            return
        if result.filtered_differently:
            yield Sentence("These data cannot say, since the two sides were prepared differently.")
            return
        changed, criterion = changed_direct(result), f"FDR q <= {result.level:.2g}"
        tested = f"{table['qvalue'].count():,} tested"
        if changed.empty:
            yield Sentence(f"No {self.design.terms.effect} is shown in the {tested} ({criterion}).")
            return
        counts = changed["status"].value_counts()
        statuses = ", ".join(f"{counts[name]:,} {name}" for name in _STATUSES if name in counts)
        rows = changed.head(N_LEADING).to_dict("records")
        yield self._finding(
            f"{len(changed):,} of the {tested} ({criterion}): {statuses}{self._as_compared}.",
            Rank.ESSENTIAL,
            tuple(f"{pair_name(r, self.names)}: {r['status']}, {self._estimate(r)}" for r in rows),
        )
        if "pvalue_without_stimulus" in changed and changed["pvalue_without_stimulus"].count():
            n_left = (changed["pvalue_without_stimulus"] <= result.level).sum()
            yield Sentence(
                f"Without the response that subjects share, {n_left:,} of them still "
                f"{'has' if n_left == 1 else 'have'} p <= {result.level:.2g} (uncorrected).",
                Rank.USUAL,
            )

    def hypotheses(self) -> Iterator[Sentence]:
        """Answer each hypothesis that was chosen beforehand. None is exploratory."""
        result, table = self.result, self.result.hypotheses
        if table is None or table.empty:
            return
        for row in table.to_dict("records"):
            yield Sentence(f"{hypothesis_name(row)}: {self._hypothesis(row)}")
        family = f"over these {len(table)} alone" if len(table) > 1 else "for no other test"
        about = f"Each is a mean correlation, in {count(result.n_subjects, 'subject')}"
        yield Sentence(f"{about}; p is corrected {family}.", Rank.SPARE)

    def _hypothesis(self, row: Row) -> str:
        terms, level = self.design.terms, self.result.level
        if self.result.filtered_differently:
            return "these data cannot say, since the two sides were prepared differently."
        if pd.isna(row["pvalue"]):
            return f"too few {self.design.units} for a test."
        verdict = f"no {terms.effect} shown"
        if row["pvalue"] <= level:
            verdict = terms.rising if row["difference"] > 0 else terms.falling
        judged = "" if self.result.family_size == 1 else f", judged at {level:.2g}"
        return f"{verdict}, {self._estimate(row)}, p = {row['pvalue']:.2g}{judged}."

    @property
    def _in_group(self) -> str:
        return f" in {self.design.groups[1]}" if self.design.tested == "groups" else ""

    @property
    def _per(self) -> str:
        return " per SD" if self.design.tested == "predictor" else ""

    @property
    def _as_compared(self) -> str:
        """Where a direct connection is stronger or weaker, if not simply in the target phase."""
        if self.design.tested == "predictor":
            return f" with higher {self.design.predictor}"
        return self._in_group

    def _estimate(self, row: Row) -> str:
        text = f"{row['difference']:+.2g}{self._per}"
        if self.design.tested == "groups":
            text += f" for {self.design.groups[1]} - {self.design.groups[0]}"
        if pd.isna(row["upper"]):
            return text
        confidence = f"{100 * (1 - self.result.alpha):g}%"
        return f"{text} ({confidence} interval {row['lower']:+.2g} to {row['upper']:+.2g})"
