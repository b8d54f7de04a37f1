"""What a test across subjects asked, in the words of titles and colour bars."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from brainggm.plotting import _canvas
from brainggm.plotting._canvas import AxesLike, Size, plain


@dataclass(frozen=True)
class Wording:
    """Words for a change, a difference between groups or a slope, of several phases or of one."""

    result: Any

    @property
    def one_phase(self) -> bool:
        """Whether there is no change to speak of."""
        return not getattr(self.result, "is_change", True)

    @property
    def predictor(self) -> str:
        """The predictor's name, if there is one."""
        return plain(getattr(self.result, "predictor", None) or "")

    @property
    def groups(self) -> str:
        """Which group is taken from which, if there are any."""
        groups = [plain(group) for group in getattr(self.result, "groups", ())]
        return f"{' or '.join(groups[1:])} minus {groups[0]}" if groups else ""

    @property
    def phases(self) -> str:
        """The two sides of the contrast, if there is one."""
        sides = (plain(side, 48) for side in (self.result.target, self.result.reference))
        return "" if self.one_phase else " against ".join(sides)

    @property
    def variable(self) -> str:
        """What is asked beyond the plain change."""
        variable = self.groups or (self.predictor and f"slope on {self.predictor}")
        adjusted = "adjusted" if getattr(self.result, "covariates", ()) else ""
        return ", ".join(filter(None, [variable, adjusted]))

    @property
    def title(self) -> str:
        """The whole question."""
        return ", ".join(filter(None, [self.phases, self.variable]))

    @property
    def effect(self) -> str:
        """What the test looks for."""
        return "difference" if self.groups else "slope" if self.predictor else "change"

    @property
    def verdict(self) -> str:
        """The test of the whole network."""
        question = "a difference between groups" if self.groups else "a consistent change"
        finding = (
            f"{'adjusted ' if self.result.covariates else ''}p = "
            f"{_canvas.format_p(self.result.pvalue)} for "
            f"{f'a slope on {self.predictor}' if self.predictor else question}"
        )
        return ": ".join(filter(None, [self.phases, finding]))

    @property
    def size(self) -> str:
        """What the column ``size`` holds."""
        return f"Size of the {self.effect}{self.predictor and f', per unit of {self.predictor}'}"

    @property
    def pair(self) -> str:
        """What to call a pair that has the effect."""
        if self.predictor:
            return "associated pair"
        return "differing pair" if self.one_phase else "changed pair"

    def quantity(self, measure: str = "") -> str:
        """Say what the column ``difference`` holds; by default, in the table ``edges``."""
        measure = measure or getattr(self.result, "measure", "partial correlation")
        if self.predictor:
            what = measure if self.one_phase else f"change in {measure}"
            return f"Slope of {what},\nper unit of {self.predictor}"
        if self.groups:
            return f"{'Difference' if self.one_phase else 'Change'} in {measure},\n{self.groups}"
        several = getattr(self.result, "n_subjects", 1) > 1
        return f"{'Mean change' if several else 'Change'} in {measure}"


def has_many_groups(result: Any) -> bool:
    """Tell whether a result holds several comparisons with a reference group."""
    return bool(getattr(result, "by_group", None))


def each_group(result: Any, draw: Callable[..., Any], ax: AxesLike | None, size: Size) -> list[Any]:
    """Draw those comparisons one below the other, and return what each drawing gives."""
    tests = list(result.by_group.values())
    axes = _canvas.panels(ax, len(tests), (size[0], size[1] * len(tests)), columns=1)
    return [draw(test, ax=panel) for test, panel in zip(tests, axes, strict=True)]
