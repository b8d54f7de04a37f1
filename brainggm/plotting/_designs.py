"""What a test across subjects asked, in the words of titles and colour bars."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from brainggm.inference import ChangeResult, PhaseWeights, StudyDesign
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import AxesLike, Size, plain

# The difference and group tests ask this, and do not know what their phases are called.
_TWO_PHASES = StudyDesign(PhaseWeights.between("reference", "target"))
_LONGEST_SIDE = 48


@dataclass(frozen=True)
class Wording:
    """Words for a change, a difference between groups or a slope, of several phases or of one."""

    result: Any

    @property
    def design(self) -> StudyDesign:
        """What the result asked."""
        return self.result._study_design if isinstance(self.result, ChangeResult) else _TWO_PHASES

    @property
    def predictor(self) -> str:
        """The predictor's name, if there is one."""
        return plain(self.design.predictor)

    @property
    def groups(self) -> str:
        """Which group is taken from which, if there are any."""
        groups = [plain(group) for group in self.design.groups]
        return f"{' or '.join(groups[1:])} minus {groups[0]}" if groups else ""

    @property
    def phases(self) -> str:
        """The two sides of the contrast, if there is one."""
        if not self.design.compares_phases:
            return ""
        sides = self.design.weights.target, self.design.weights.reference
        return " against ".join(plain(side, _LONGEST_SIDE) for side in sides)

    @property
    def variable(self) -> str:
        """What is asked beyond the plain change."""
        tested = {"groups": self.groups, "predictor": f"slope on {self.predictor}", "mean": ""}
        adjusted = "adjusted" if self.design.covariates else ""
        return ", ".join(filter(None, [tested[self.design.tested], adjusted]))

    @property
    def title(self) -> str:
        """The whole question."""
        return ", ".join(filter(None, [self.phases, self.variable]))

    @property
    def effect(self) -> str:
        """What the test looks for."""
        return self.design.terms.effect

    @property
    def verdict(self) -> str:
        """The test of the whole network."""
        sought = {
            "mean": "a consistent change",
            "groups": "a difference between groups",
            "predictor": f"a slope on {self.predictor}",
        }[self.design.tested]
        adjusted = "adjusted " if self.design.covariates else ""
        finding = f"{adjusted}p = {_canvas.format_p(self.result.pvalue)} for {sought}"
        return ": ".join(filter(None, [self.phases, finding]))

    @property
    def size(self) -> str:
        """What the column ``size`` holds."""
        per = f", per unit of {self.predictor}" if self.design.tested == "predictor" else ""
        return f"Size of the {self.effect}{per}"

    @property
    def pair(self) -> str:
        """What to call a pair that has the effect."""
        return self.design.terms.pair

    def quantity(self, measure: str = "") -> str:
        """Say what the column ``difference`` holds; by default, in the table ``edges``."""
        design = self.design
        measure = measure or getattr(self.result, "measure", "partial correlation")
        if design.tested == "predictor":
            what = f"change in {measure}" if design.compares_phases else measure
            return f"Slope of {what},\nper unit of {self.predictor}"
        if design.tested == "groups":
            what = "Change" if design.compares_phases else "Difference"
            return f"{what} in {measure},\n{self.groups}"
        several = getattr(self.result, "n_subjects", 1) > 1
        return f"{'Mean change' if several else 'Change'} in {measure}"


def has_many_groups(result: Any) -> bool:
    """Tell whether a result holds several comparisons with a reference group."""
    return Wording(result).design.has_many_groups


def each_group(result: Any, draw: Callable[..., Any], ax: AxesLike | None, size: Size) -> list[Any]:
    """Draw those comparisons one below the other, and return what each drawing gives."""
    tests = result._comparisons
    axes = _canvas.panels(ax, len(tests), (size[0], size[1] * len(tests)), columns=1)
    return [draw(test, ax=panel) for test, panel in zip(tests, axes, strict=True)]
