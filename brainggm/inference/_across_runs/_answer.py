"""A change or association test in words, for its summary, a cohort's conclusion and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from brainggm._utils._messages import Detail, Record, Said, count, listing, run_on, which
from brainggm._utils._parcel_names import short_name
from brainggm.inference._across_runs._measures import MEASURES
from brainggm.inference._across_runs._phase_weights import PhaseWeights

_LEADING_REGIONS = 3
# With this share of the regions significant, their sizes are the finding.
_WIDESPREAD = 1 / 2
# The codes of the notes without which the verdict may be misread.
_ON_THE_VERDICT = ("unlike_filters", "out_of_step", "origins", "lone_unit")
# With fewer subjects, a real change often fails a check for want of power.
_SMALL_COHORT = 30
_PAIRS = {"correlation": "correlation", "partial": "partial (direct) correlation"}
_RIVALS = {"stimulus": "the stimulus", "motion": "motion", "order": "the order of runs"}
_OBSTACLES = {
    "too_few": "too few {units}",
    "entangled": "it cannot be told from the {effect}",
    "not_stored": "an earlier release kept no series",
}


def ask(
    compared: Sequence[PhaseWeights],
    groups: str = "",
    predictor: str | None = None,
    covariates: Sequence[str] = (),
) -> str:
    """Put one question about all of ``compared``. ``groups`` follows the word "differ"."""
    references = {weights.reference for weights in compared}
    if len(references) == 1 and all(weights.weights == (-1, 1) for weights in compared):
        phases = f"from {references.pop()} to {' or '.join(str(w.target) for w in compared)}"
    else:
        phases = ", or ".join(f"in the contrast {weights.label}" for weights in compared)
    topic = f"the change {phases}"
    if not compared[0].is_contrast:
        topic = "the network" + f" in {compared[0].label}" * bool(compared[0].label)
    adjusted = f", adjusted for {listing(covariates)}" if covariates else ""
    if predictor:
        return f"Does {topic} go with {predictor}{adjusted}?"
    if groups:
        return f"Does {topic} differ {groups}{adjusted}?"
    return f"Did the network change {phases}{adjusted}?"


def describe(result: Any, names: Mapping[Any, str], notes: Sequence[Record]) -> Said:
    """Word a result at the level at which it was judged. ``names`` are those of its regions.

    The first paragraph says whether there is an effect. The others go from regions to networks,
    pairs and subjects.
    """
    words = _Words(result, names)
    first = [note.message for note in notes if note.code in _ON_THE_VERDICT]
    last: list[str] = [Detail(note.message) for note in notes if note.message not in first]
    if not result.by_group:
        said = [[words.verdict(), *words.size(), words.rivals(), *first], *words.places()]
        said[-1] += words.subjects()
    else:
        said = [[words.verdict(), *first]]
        for own in (_Words(one, names) for one in result.by_group.values()):
            regions, pairs = own.places()
            opening = run_on([own.against_reference(), *own.size(), own.rivals()])
            said += [[opening], regions, [*map(Detail, pairs)]]
    return [kept for sentences in (*said, last) if (kept := [*filter(None, sentences)])]


def summarize(result: Any, names: Mapping[Any, str] | None) -> str:
    """Give a result's own question and its whole answer."""
    weights = result._study_design.weights
    if not weights.is_contrast:  # The caller of association_test names no phase.
        weights = PhaseWeights.alone("")
    groups = ""
    if result.groups:
        groups = f"between {result.groups[0]} and {' or '.join(map(str, result.groups[1:]))}"
    question = ask([weights], groups, result.predictor, result.covariates)
    said = describe(result, names or {}, notes_of(result))
    return run_on([question, *(sentence for sentences in said for sentence in sentences)])


def notes_of(result: Any) -> list[Record]:
    """Gather the notes of a result and of its groups."""
    notes: dict[str, Record] = {}
    for one in (result, *result.by_group.values()):
        notes |= {record.message: record for record in one.records}
    return list(notes.values())


def is_found(result: Any) -> bool:
    """Tell whether the answer is yes."""
    return bool(result.pvalue <= result.level) and not result.filtered_differently


def short_answer(result: Any) -> str:
    """Give the verdict in a few words."""
    if is_found(result):
        return "yes"
    if result.pvalue <= result.level:
        return "cannot say: unlike filters"
    if np.isnan(result.pvalue) or result.smallest_pvalue > result.level:
        return f"cannot say: too few {result._study_design.units}"
    return "none shown"


def _effect_of(result: Any) -> str:
    """Name what a result tests."""
    return {"groups": "difference", "predictor": "slope"}.get(result.design, "change")


def leading_regions(result: Any) -> pd.DataFrame:
    """Rank the regions by their evidence, or if most have it, those by their size."""
    table = result.by_region.dropna(subset="pvalue")
    found = table["pvalue"] <= result.level
    if not _is_widespread(found):
        return pd.DataFrame(table)
    return pd.concat([table[found].sort_values("size", ascending=False), table[~found]])


def pair_tables(result: Any) -> dict[str, pd.DataFrame]:
    """Return the tables of pairs that have p-values, by their ``kind``, the plain one first."""
    tables = {"correlation": result.correlations, "partial": result.partial_correlations}
    return {kind: t for kind, t in tables.items() if t is not None and t["pvalue"].count()}


def unchecked_rivals(result: Any) -> dict[str, str]:
    """Say why each rival that has a meaning in this design went unchecked."""
    needs = {"person": {"stimulus": "one person"}, "cohort": {"order": "no repeats"}}
    obstacles = {"motion": "no displacement given"} | needs.get(result.design, {})
    units = "runs" if result.design == "person" else "subjects"
    for row in result.checks.itertuples():
        why = _OBSTACLES[row.reason] if row.outcome == "unchecked" else ""
        obstacles[row.check] = why.format(units=units, effect=_effect_of(result))
    return {name: why for name, why in obstacles.items() if why}


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _checks_for(rivals: list[str]) -> str:
    return f"the {'check' if len(rivals) == 1 else 'checks'} for {_and(rivals)}"


def _is_widespread(found: pd.Series) -> bool:
    return bool(found.sum() > max(_WIDESPREAD * len(found), _LEADING_REGIONS))


@dataclass(frozen=True)
class _Words:
    result: Any
    names: Mapping[Any, str]

    @property
    def did(self) -> str:
        """What a region or a pair did, if it is significant."""
        result = self.result
        if result.design == "groups":
            return "changed differently by group" if result.is_change else "differed by group"
        if result.design == "predictor":
            return f"{'changed' if result.is_change else 'varied'} with {result.predictor}"
        return "changed"

    @property
    def whose(self) -> str:
        """Of which group a direction or a sign is said."""
        return f" in {self.result.groups[1]}" if self.result.groups else ""

    @property
    def is_plain(self) -> bool:
        """Whether the subjects' scores and the repeats' sizes bear on this question."""
        return not (self.result.groups or self.result.predictor or self.result.covariates)

    @property
    def p(self) -> str:
        result = self.result
        text = f"p = {result.pvalue:.2g}"
        if result.pvalue <= result.smallest_pvalue:
            text += ", the smallest possible"
        return text if result.family_size == 1 else f"{text}; judged at {result.level:.2g}"

    def verdict(self) -> str:
        result = self.result
        needs, who = "more subjects", f"across {count(result.n_subjects, 'subject')}"
        finding = "consistent change"
        if result.design == "person":
            n_runs = result.subjects[["n_reference", "n_target"]].to_numpy().sum()
            needs, who = "more runs of each phase", f"across {n_runs} runs of one person"
        elif result.design == "groups":
            sizes = result.subjects["group"].astype(str).value_counts()
            first, *others = (f"{group} ({sizes.get(str(group), 0)})" for group in result.groups)
            finding, who = "difference", f"between {first} and {' or '.join(others)}"
        elif result.design == "predictor":
            finding = f"relation to {result.predictor}"
        test = "the change test" if result.is_change else "the association test"
        if np.isnan(result.pvalue):
            return f"These data cannot say: {test} needs {needs}."
        if result.pvalue <= result.level and result.filtered_differently:
            return (
                f"These data cannot say: {test} finds a {finding} {who} ({self.p}), but unlike "
                "filters alone would give one."
            )
        if is_found(result):
            return f"Yes: {test} finds a {finding} {who} ({self.p})."
        if result.smallest_pvalue > result.level:
            return (
                f"These data cannot say: {who} {test} cannot reach {result.level:.2g} "
                f"({self.p}). It needs {needs}."
            )
        return (
            f"{test.capitalize()} finds no {finding} {who} ({self.p}). That does not show that "
            "there is none."
        )

    def against_reference(self) -> str:
        reference, group = self.result.groups
        outcome = "differs" if is_found(self.result) else "is not shown to differ"
        return f"Group {group} {outcome} from {reference} ({self.p})."

    def size(self) -> list[str]:
        result, sizes = self.result, self.result.sizes
        if result.filtered_differently:
            return []
        column = "distance" if result.design == "person" else "size"
        size = sizes[column][0] if self.is_plain else result.size
        repeats = sizes[1:].dropna(subset=column).to_dict("records") if self.is_plain else []
        beside = " and ".join(f"{row[column]:.2g} for {row['contrast']}" for row in repeats)
        lower, upper = result.size_interval
        if result.design == "person" or np.isnan(upper):
            what = "distance between runs" if result.design == "person" else "size"
            return [f"The {what} is {size:.2g}, against {beside}."] if beside else []
        per = f" per unit of {result.predictor}" if result.predictor else ""
        text = (
            f"Its size is {size:.2g}{per} ({self._interval} {lower:.2g} to {upper:.2g})."
            if is_found(result)
            else f"The data allow a {_effect_of(result)} of size up to {upper:.2g}{per} "
            f"({self._interval}); the estimate is {size:.2g}."
        )
        return [text, Detail(f"For comparison, the size is {beside}." if beside else "")]

    def rivals(self) -> str:
        """Say which rivals the effect survived, which it did not, and which went unchecked."""
        result, checks = self.result, self.result.checks
        if checks is None or not is_found(result):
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
        clauses = [f"the {_effect_of(result)} {' but '.join(outcomes)}"] if outcomes else []
        if obstacles := unchecked_rivals(result):
            named = [f"{word} ({obstacles[n]})" for n, word in _RIVALS.items() if n in obstacles]
            clauses.append(f"{_and(named)} could not be checked")
        if "stimulus" not in {*obstacles, *checks["check"]}:
            clauses.append("no shared stimulus was noticed")
        sentence = "; ".join(clauses)
        return f"{sentence[0].upper()}{sentence[1:]}."

    def places(self) -> Said:
        if self.result.filtered_differently:
            return [[], []]
        return [[self._regions()], [self._networks(), *self._pairs()]]

    def _regions(self) -> str:
        result, level = self.result, self.result.level
        if result.by_region is None or (table := leading_regions(result)).empty:
            return ""
        found, discovered = table["pvalue"] <= level, table["qvalue"] <= level
        criterion = f"family-wise p <= {level:.2g}"
        if _is_widespread(found):
            return (
                f"The {_effect_of(result)} is widespread ({found.sum():,} of {len(table):,} "
                f"regions at {criterion}), and largest in:{self._list(table)}"
            )
        if found.any():
            criterion += f"; {discovered.sum():,} by FDR" * bool(discovered.sum() > found.sum())
        elif not is_found(result):
            return ""
        elif discovered.any():
            found, criterion = discovered, f"FDR q <= {level:.2g}; none family-wise"
        else:
            return f"No single region stands out ({criterion}). Nearest come:{self._list(table)}"
        return (
            f"{found.sum():,} of {len(table):,} regions {self.did} ({criterion})"
            f"{', most clearly' * bool(found.sum() > _LEADING_REGIONS)}:{self._list(table[found])}"
        )

    def _list(self, regions: pd.DataFrame) -> str:
        ways = ("weaker", "stronger")
        if self.result.predictor:
            ways = ("negative slope", "positive slope")
        elif self.result.groups and self.result.is_change:
            ways = ("a more negative change", "a more positive change")

        def line(row: Any) -> str:
            whom, by = self._name(row.partner), row.partner_difference
            if pd.notna(getattr(row, "partner_network", None)):
                whom, by = f"the {row.partner_network} network", row.partner_network_difference
            way = f"{ways[by > 0]}{self.whose} with {whom}"
            return f"\n{self._name(row.region)}: size {row.size:.2g}, {way}"

        return ";".join(map(line, regions[:_LEADING_REGIONS].itertuples())) + "."

    def _name(self, region: Any) -> str:
        name = short_name(self.names.get(region, region))
        return f"region {name}" if name.isdigit() else name

    def _networks(self) -> str:
        result, table = self.result, self.result.networks
        if table is None or not (n_found := int((table["pvalue"] <= result.level).sum())):
            return ""
        row = table[:1].to_dict("records")[0]
        first, second = row["network_i"], row["network_j"]
        where = f"within {first}" if first == second else f"{first} with {second}"
        return (
            f"{count(n_found, 'pair')} of networks {self.did}{', most clearly' * (n_found > 1)}: "
            f"{where} (mean {result.measure} {self._estimate(row)})."
        )

    def _pairs(self) -> list[str]:
        result, level, tables = self.result, self.result.level, pair_tables(self.result)
        n_found, n_discovered = (
            {kind: int((table[column] <= level).sum()) for kind, table in tables.items()}
            for column in ("pvalue", "qvalue")
        )
        by_rate = ""
        if n_discovered != n_found and any(n_discovered.values()):
            counts = " and ".join(count(n, MEASURES[kind]) for kind, n in n_discovered.items() if n)
            by_rate = f"A false discovery rate of {level:.2g} admits {counts}."
        if not any(n_found.values()):
            none = "No single pair of regions stands out."
            return [none, by_rate] if tables and is_found(result) else []
        kind = result.kind if n_found.get(result.kind) else max(n_found, key=n_found.__getitem__)
        row = tables[kind][:1].to_dict("records")[0]
        by_measure = ", ".join(
            f"{f'{n:,}' if n else 'none'} in {_PAIRS[k]}" for k, n in n_found.items()
        )
        text = f"Pairs of regions that {self.did}: {by_measure}"
        return [
            f"{text}. The clearest is the {MEASURES[kind]} between {self._name(row['region_i'])} "
            f"and {self._name(row['region_j'])} ({self._estimate(row)}).",
            Detail(by_rate),
        ]

    @property
    def _interval(self) -> str:
        return f"{100 * (1 - self.result.alpha):g}% interval"

    def _estimate(self, row: Mapping[Any, Any]) -> str:
        per = " per unit" if self.result.predictor else self.whose
        return (
            f"{row['difference']:+.2g}{per}, {self._interval} {row['lower']:+.2g} to "
            f"{row['upper']:+.2g}"
        )

    def subjects(self) -> list[str]:
        result, table = self.result, self.result.subjects
        if not self.is_plain or result.filtered_differently:
            return []
        tested = table.dropna(subset="pvalue_holm")
        if len(tested):
            found = tested["pvalue_holm"] <= result.alpha
            return [
                f"{found.sum():,} of {count(len(found), 'subject')} moved the cohort's way by more "
                f"than a repeat does (Holm, {result.alpha:g}){which(tested['subject'], found)}.",
                Detail("A change unlike the others' is not seen."),
            ]
        # Without a change there is no way for them to have moved.
        if not (table["score"].count() and is_found(result)):
            return []
        moved = f"{(table['score'] > 0).sum():,} of {count(table['score'].count(), 'subject')}"
        return [Detail(f"{moved} moved the way that the others did (score > 0).")]
