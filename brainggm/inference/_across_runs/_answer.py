"""A change or association test in words, for its summary, a cohort's conclusion and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from brainggm._utils._messages import Record, count, listing

_LEADING_REGIONS = 3
# With this share of the regions significant, their sizes are the finding.
_WIDESPREAD = 1 / 2
# With fewer subjects, a real change often fails a check for want of power.
_SMALL_COHORT = 30
_RIVALS = {"stimulus": "the stimulus", "motion": "motion", "order": "the order of runs"}
_OBSTACLES = {
    "too_few": "too few {units}",
    "entangled": "it cannot be told from the {effect}",
    "not_stored": "an earlier release kept no series",
}


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Sentences on a result, from the whole network to single pairs. Any may be empty."""

    question: str
    verdict: str
    size: str = ""
    rivals: str = ""
    regions: str = ""
    networks: str = ""
    pairs: str = ""
    subjects: str = ""
    notes: tuple[Record, ...] = ()

    def paragraphs(self) -> list[str]:
        """Say whether, where and in whom, and then the notes."""
        parts = (
            [self.verdict, self.size, self.rivals],
            [self.regions, self.networks, self.pairs],
            [self.subjects, *(note.message for note in self.notes)],
        )
        return [text for sentences in parts if (text := " ".join(filter(None, sentences)))]


def describe(result: Any, names: Mapping[Any, str] | None = None) -> Answer:
    """Word a result at the level at which it was judged. ``names`` are those of its regions."""
    words = _Words(result, names or {})
    notes = result.records or tuple(Record("", note) for note in result.notes)
    notes = tuple(note for note in notes if note.code != "unlike_filters")  # That is in rivals.
    if result.by_group:
        rivals = {group: _Words(own, {}).rivals() for group, own in result.by_group.items()}
        found = [describe(own, names) for own in result.by_group.values() if own.reject]
        return Answer(
            question=words.question(),
            verdict=" ".join([words.verdict(), *map(_against_reference, result.by_group.values())]),
            rivals=" ".join(f"Group {group}: {text}" for group, text in rivals.items() if text),
            regions=" ".join(f"{answer.regions} {answer.pairs}" for answer in found),
            notes=notes,
        )
    plain = not (result.groups or result.predictor or result.covariates)
    return Answer(
        question=words.question(),
        verdict=words.verdict(),
        size=words.size(plain),
        rivals=words.rivals(),
        regions=words.regions(),
        networks=words.networks(),
        pairs=words.pairs(),
        subjects=words.subjects() if plain else "",
        notes=notes,
    )


def _against_reference(result: Any) -> str:
    outcome = "differs" if result.reject else "is not shown to differ"
    return f"Group {result.groups[1]} {outcome} from {result.groups[0]} ({_p(result)})."


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _checks_for(rivals: list[str]) -> str:
    return f"the {'check' if len(rivals) == 1 else 'checks'} for {_and(rivals)}"


def _p(result: Any) -> str:
    text = f"p = {result.pvalue:.2g}"
    if result.pvalue <= result.smallest_pvalue:
        text += ", the smallest possible"
    return text if result.family_size == 1 else f"{text}; judged at {result.level:.2g}"


@dataclass(frozen=True)
class _Words:
    result: Any
    names: Mapping[Any, str]

    @property
    def effect(self) -> str:
        """What is tested, as a noun."""
        return {"groups": "difference", "predictor": "slope"}.get(self.result.design, "change")

    @property
    def shows(self) -> str:
        """What a region or pair does if it is significant."""
        result = self.result
        if result.design == "groups":
            verb = "changed differently in" if result.is_change else "differs in"
            return f"{verb} {result.groups[1]}"
        if result.design == "predictor":
            return f"{'changed' if result.is_change else 'goes'} with {result.predictor}"
        return "changed"

    def question(self) -> str:
        result, topic = self.result, "the network"
        phases = f"from {result.reference} to {result.target}"
        if result.is_change:
            topic = f"the change {phases}"
        adjusted = f", adjusted for {listing(result.covariates)}" if result.covariates else ""
        if result.design == "predictor":
            return f"Does {topic} go with {result.predictor}{adjusted}?"
        if result.design == "groups":
            sizes = result.subjects["group"].astype(str).value_counts()
            first, *others = (f"{group} ({sizes.get(str(group), 0)})" for group in result.groups)
            return f"Does {topic} differ between {first} and {' or '.join(others)}{adjusted}?"
        return f"Did the network change {phases}{adjusted}?"

    def verdict(self) -> str:
        result = self.result
        if np.isnan(result.pvalue):
            return "These data cannot say."
        units, who = "subjects", f"across {count(result.n_subjects, 'subject')}"
        if result.design == "person":
            n_runs = result.subjects[["n_reference", "n_target"]].to_numpy().sum()
            units, who = "runs", f"across {n_runs} runs of one person"
        test = "the change test" if result.is_change else "the association test"
        finding = {"groups": "difference between groups", "predictor": "relation to it"}.get(
            result.design, "consistent change"
        )
        if result.pvalue <= result.level and result.filtered_differently:
            return (
                f"These data cannot say: {test} finds a {finding} {who} ({_p(result)}), but "
                "unlike filters alone would give one."
            )
        if result.pvalue <= result.level:
            return f"Yes: {test} finds a {finding} {who} ({_p(result)})."
        if result.smallest_pvalue > result.level:
            return (
                f"These data cannot say: {who} {test} cannot reach {result.level:.2g} "
                f"({_p(result)}). It needs more {units}."
            )
        return (
            f"{test.capitalize()} finds no {finding} {who} ({_p(result)}). That does not show "
            "that there is none."
        )

    def size(self, with_repeats: bool) -> str:
        result, sizes = self.result, self.result.sizes
        person = result.design == "person"
        column = "distance" if person else "size"
        size = sizes[column][0] if with_repeats else result.size
        repeats = sizes[1:].dropna(subset=column).to_dict("records") if with_repeats else []
        lower, upper = (np.nan, np.nan) if person else result.size_interval
        confidence = f"{100 * (1 - result.alpha):g}%"
        if np.isnan(upper):
            text = f"The {'distance between runs' if person else 'size'} is {size:.2g}"
            if not repeats:
                return ""
        elif result.pvalue <= result.level:
            text = f"Its size is {size:.2g} ({confidence} interval {lower:.2g} to {upper:.2g})"
        else:
            text = (
                f"The data allow a {self.effect} of size up to {upper:.2g} ({confidence} "
                f"interval); the estimate is {size:.2g}"
            )
        beside = " and ".join(f"{row[column]:.2g} for {row['contrast']}" for row in repeats)
        return f"{text}, against {beside}." if beside else f"{text}."

    def rivals(self) -> str:
        """Say which rivals the effect survived, which it did not, and which went unchecked."""
        result, checks = self.result, self.result.checks
        if filters := [r.message for r in result.records if r.code == "unlike_filters"]:
            return filters[0]
        if checks is None or not result.pvalue <= result.level:
            return ""
        passed, failed = (
            [_RIVALS[name] for name in checks.loc[checks["outcome"] == outcome, "check"]]
            for outcome in ("survived", "not_survived")
        )
        outcomes = [f"survived {_checks_for(passed)}"] if passed else []
        if failed:
            fewest = checks.loc[checks["outcome"] == "not_survived", "n_subjects"].min()
            small = f", least of all with {fewest} subjects" if 1 < fewest < _SMALL_COHORT else ""
            outcomes.append(
                f"{'not' if passed else 'did not survive'} {_checks_for(failed)}, which does not "
                f"prove that {'this' if len(failed) == 1 else 'any of these'} is the cause{small}"
            )
        clauses = [f"the {self.effect} {' but '.join(outcomes)}"] if outcomes else []
        if obstacles := self._obstacles():
            named = [f"{word} ({obstacles[n]})" for n, word in _RIVALS.items() if n in obstacles]
            clauses.append(f"{_and(named)} could not be checked")
        if "stimulus" not in {*obstacles, *checks["check"]}:
            clauses.append("no shared stimulus was noticed")
        sentence = "; ".join(clauses)
        return f"{sentence[0].upper()}{sentence[1:]}."

    def _obstacles(self) -> dict[str, str]:
        """Say why each rival that has a meaning in this design went unchecked."""
        design, obstacles = self.result.design, {"motion": "no displacement given"}
        needs = {"person": {"stimulus": "one person"}, "cohort": {"order": "no repeats"}}
        obstacles |= needs.get(design, {})
        units = "runs" if design == "person" else "subjects"
        for row in self.result.checks.itertuples():
            why = _OBSTACLES[row.reason] if row.outcome == "unchecked" else ""
            obstacles[row.check] = why.format(units=units, effect=self.effect)
        return {name: why for name, why in obstacles.items() if why}

    def regions(self) -> str:
        result, table = self.result, self.result.by_region
        if table is None or not table["pvalue"].count():
            return ""
        found, discovered = (table[table[name] <= result.level] for name in ("pvalue", "qvalue"))
        n_tested, criterion = table["pvalue"].count(), f"family-wise p <= {result.level:.2g}"
        if len(found):
            if len(discovered) > len(found):
                criterion += f"; {len(discovered):,} at that false discovery rate"
        elif len(discovered) and result.reject:
            found, criterion = (
                discovered,
                f"false discovery rate {result.level:.2g}; none family-wise",
            )
        elif result.reject:
            return f"No single region stands out; nearest come {self._places(table)}."
        else:
            return ""
        tally = f"{len(found):,} of {n_tested:,} regions {self.shows} ({criterion})"
        if len(found) > max(_WIDESPREAD * n_tested, _LEADING_REGIONS):
            largest = self._places(found.sort_values("size", ascending=False))
            return (
                f"The {self.effect} is widespread: the connectivity of {tally}. It is largest in "
                f"{largest}."
            )
        return f"The connectivity of {tally}, most clearly in {self._places(found)}."

    def _places(self, table: pd.DataFrame) -> str:
        def place(row: Any) -> str:
            partner = getattr(row, "partner_network", None)
            by = row.partner_difference if partner is None else row.partner_network_difference
            way = "stronger" if by > 0 else "weaker"
            whom = self._name(row.partner) if partner is None else partner
            return f"{self._name(row.region)} (size {row.size:.2g}, {way} with {whom})"

        return "; ".join(map(place, table[:_LEADING_REGIONS].itertuples()))

    def _name(self, region: Any) -> str:
        name = str(self.names.get(region, region))
        return f"region {name}" if name.isdigit() else name

    def networks(self) -> str:
        result, table = self.result, self.result.networks
        if table is None or not (n_found := int((table["pvalue"] <= result.level).sum())):
            return ""
        row = table[:1].to_dict("records")[0]
        first, second = row["network_i"], row["network_j"]
        where = f"within {first}" if first == second else f"between {first} and {second}"
        return (
            f"The mean {result.measure} {self.shows} in {count(n_found, 'pair')} of networks, most "
            f"clearly {where}: {self._estimate(row)}."
        )

    def pairs(self) -> str:
        result = self.result
        tables = {result.measure: result.edges}
        if result.correlations is not None:
            tables = {
                "correlation": result.correlations,
                "partial correlation": result.partial_correlations,
            }
        tables = {name: t for name, t in tables.items() if t is not None and t["pvalue"].count()}
        n_found = {name: int((t["pvalue"] <= result.level).sum()) for name, t in tables.items()}
        criterion = f"family-wise p <= {result.level:.2g}"
        for name, table in tables.items():
            if (n_discovered := int((table["qvalue"] <= result.level).sum())) > n_found[name]:
                criterion += f"; {count(n_discovered, name)} at that false discovery rate"
        if not any(n_found.values()):
            return f"No single pair stands out ({criterion})." if tables and result.reject else ""
        measure = (
            result.measure if n_found.get(result.measure) else max(n_found, key=n_found.__getitem__)
        )
        row = tables[measure][:1].to_dict("records")[0]
        (first, n_first), *direct = n_found.items()
        text = f"The {first} {self.shows} in {count(n_first, 'pair')} of regions"
        text += "".join(f", and the {name}, which is direct, in {n:,}" for name, n in direct)
        return (
            f"{text} ({criterion}). The clearest is the {measure} between "
            f"{self._name(row['region_i'])} and {self._name(row['region_j'])}: "
            f"{self._estimate(row)}."
        )

    def _estimate(self, row: Mapping[Any, Any]) -> str:
        per = " per unit" if self.result.predictor else ""
        return (
            f"{row['difference']:+.2g}{per} ({100 * (1 - self.result.alpha):g}% interval "
            f"{row['lower']:+.2g} to {row['upper']:+.2g})"
        )

    def subjects(self) -> str:
        result, table = self.result, self.result.subjects
        tested = table.dropna(subset="pvalue_holm")
        if not len(tested):
            # Without a change there is no way for them to have moved.
            if not (table["score"].count() and result.pvalue <= result.level):
                return ""
            return (
                f"{(table['score'] > 0).sum():,} of {count(table['score'].count(), 'subject')} "
                "moved the way that the others did (score > 0)."
            )
        found = tested["pvalue_holm"] <= result.alpha
        who = f": {listing(tested.loc[found, 'subject'])}" if found.any() else ""
        if found.mean() > 1 / 2:
            who = "" if found.all() else f": all but {listing(tested.loc[~found, 'subject'])}"
        return (
            f"{found.sum():,} of {count(len(found), 'subject')} moved the cohort's way by more "
            f"than a repeat does (Holm, {result.alpha:g}){who}. A change unlike the others' is "
            "not seen."
        )
