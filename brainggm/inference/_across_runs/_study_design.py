"""What a test across subjects asked, described once for its words, figures and files."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from brainggm.inference._across_runs._phase_weights import PhaseWeights

Tested = Literal["mean", "groups", "predictor"]


class Terms(NamedTuple):
    """What a kind of design calls its effect. ``{predictor}`` stands for the predictor's name."""

    effect: str  # The noun.
    estimate: str  # What is estimated for each pair.
    finding: str  # What the test finds, if it rejects.
    did: str  # What a region or a pair that has the effect did.
    in_correlations: str  # What the correlations did, by so much.
    pair: str  # What such a pair is called.
    falling: str  # A negative effect on a correlation.
    rising: str  # A positive one.


# By what is tested, and by whether phases are compared.
_TERMS: dict[tuple[Tested, bool], Terms] = {
    ("mean", True): Terms(
        effect="change",
        estimate="mean change",
        finding="consistent change",
        did="changed",
        in_correlations="Correlations changed",
        pair="changed pair",
        falling="weaker",
        rising="stronger",
    ),
    ("groups", True): Terms(
        effect="difference",
        estimate="group difference",
        finding="difference",
        did="changed differently by group",
        in_correlations="Their changes in correlation differ",
        pair="changed pair",
        falling="a more negative change",
        rising="a more positive change",
    ),
    ("groups", False): Terms(
        effect="difference",
        estimate="group difference",
        finding="difference",
        did="differed by group",
        in_correlations="Their correlations differ",
        pair="differing pair",
        falling="weaker",
        rising="stronger",
    ),
    ("predictor", True): Terms(
        effect="slope",
        estimate="slope",
        finding="relation to {predictor}",
        did="changed with {predictor}",
        in_correlations="The change in correlations varies",
        pair="associated pair",
        falling="negative slope",
        rising="positive slope",
    ),
    ("predictor", False): Terms(
        effect="slope",
        estimate="slope",
        finding="relation to {predictor}",
        did="varied with {predictor}",
        in_correlations="Correlations vary",
        pair="associated pair",
        falling="negative slope",
        rising="positive slope",
    ),
}


@dataclass(frozen=True)
class StudyDesign:
    """The weights on each subject's phases, and what is tested across the subjects.

    ``groups`` has the reference group first. For ``one_person``, the units are runs.
    """

    weights: PhaseWeights
    groups: tuple[Any, ...] = ()
    predictor: str = ""
    covariates: tuple[str, ...] = ()
    one_person: bool = False

    @property
    def tested(self) -> Tested:
        """Whether it is the subjects' mean, a difference between groups, or a slope."""
        if self.groups:
            return "groups"
        return "predictor" if self.predictor else "mean"

    @property
    def compares_phases(self) -> bool:
        """Whether a subject's value is a change, as opposed to one phase as it is."""
        return self.weights.is_contrast

    @property
    def is_plain_change(self) -> bool:
        """Whether it has no variables, so that the subjects' scores and repeats bear on it."""
        return self.tested == "mean" and not self.covariates

    @property
    def has_many_groups(self) -> bool:
        """Whether several groups are each compared with the reference group."""
        return len(self.groups) > 2

    @property
    def test_name(self) -> str:
        """What the test is called."""
        return "change test" if self.compares_phases else "association test"

    @property
    def units(self) -> str:
        """What is resampled."""
        return "runs" if self.one_person else "subjects"

    @property
    def terms(self) -> Terms:
        """What its effect is called."""
        terms = _TERMS[self.tested, self.compares_phases]
        return Terms(*(term.format(predictor=self.predictor) for term in terms))
