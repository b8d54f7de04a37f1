"""What else could pass for a condition: a stimulus, motion, the order of runs, or denoising."""

from typing import Any

from brainggm._utils._messages import Record
from brainggm.inference._across_runs._check import Check, Question, as_table
from brainggm.inference._across_runs._edges_without_stimulus import EdgesWithoutStimulus
from brainggm.inference._across_runs._filter_check import FilterCheck
from brainggm.inference._across_runs._global_signal_check import GlobalSignalCheck
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._motion_check import MotionCheck
from brainggm.inference._across_runs._order_check import order_check
from brainggm.inference._across_runs._stimulus_check import StimulusCheck
from brainggm.inference._across_runs._survey import Summaries, Survey


class Rivals:
    """The checks of a cohort that is lined up. What does not depend on the question is kept."""

    def __init__(self, summaries: Summaries, survey: Survey, lineup: Lineup) -> None:
        self._summaries, self._survey, self._lineup = summaries, survey, lineup
        self._stimulus = StimulusCheck(summaries, survey, lineup)
        self._filters = FilterCheck(summaries, survey, lineup)
        self._global_signal = GlobalSignalCheck(summaries, survey, lineup)

    def check(
        self, question: Question, edges: EdgesWithoutStimulus | None = None
    ) -> tuple[dict[str, Any], tuple[Record, ...]]:
        """Return the tables by their names in the result, and what the user should know."""
        stimulus, synchrony = self._stimulus.run(question, edges)
        motion = MotionCheck(self._summaries, self._survey, self._lineup, question)
        order = order_check(question, self._survey.weights, self._lineup)
        of_denoising = self._filters.run(question.model), self._global_signal.run(question.model)
        unlike = [found for found in of_denoising if found]
        checks = stimulus, motion.adjusted(), order, *(row for row, _ in unlike)
        tables = {
            "checks": as_table([check for check in checks if check], Check),
            "synchrony": synchrony.by_region(),
            "alignment": synchrony.by_run(),
        }
        records = (record for _, record in unlike)
        return tables, (*records, *synchrony.records(), *motion.differences())
