"""Pick an integrator for a task, refine it until two levels agree, and keep the laws for later tasks."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..integrators.protocol import LEVELS, Integrator, Request, Unresolved
from ..precision.arithmetic import LN10
from ..precision.errors import PrecisionError
from ..precision.refine import SAFETY_DIGITS, Attempt, compared, judged_by_radii, refine
from .ladder import Ladder
from .options import Options
from .tasks.task import Task

DOUBLE_DIGITS = 13
"""A float result with fewer digits than this is short of double precision."""
BEST_DIGITS = 14  # The highest goal in doubles.
ROUGH_DIGITS, _PILOT_DIGITS = 7, 3
MARGIN_NATS = 2  # Beyond the digits that are accepted, so that the first two levels mostly agree.
OVERRUN = 2  # Further levels may take this many times the limit.
PROMISED_BUDGET = 0.8  # A margin, so that the count that a refusal promises is not refused in turn.
_KEPT_LADDERS = 6
CHEAP_SECONDS = 0.25  # Ends the search for a quicker integrator, since forecasts take time too.
_POINTWISE_PENALTY = 4  # Work that the next value cannot reuse counts this many times.
_VALUES_EXPONENT = 0.6  # k floats that are each worked out anew may take k^this budgets.
# The loop over orders has a progress bar and a cost that the user chose, so it may run this many budgets.
TASK_BUDGETS = 20
_MORE_BUDGET = "Ask for fewer digits, or raise budget (--budget)."


class Result(NamedTuple):
    values: np.ndarray
    correct_digits: np.ndarray
    integrator: str

    @property
    def sampled(self) -> bool:
        """If so, `correct_digits` stands for one standard error."""
        return self.integrator == "sampled"


class Goal(NamedTuple):
    digits: int
    doubles: bool
    limit: float
    """On the foreseen seconds."""
    strict: bool = True
    rather_doubles: bool = False
    """If so, an integrator that is quick in doubles is left for a later goal."""


class Refiner:
    def __init__(self, options: Options, candidates: Callable[[], Iterable[Integrator]]) -> None:
        """The candidates come in order of preference."""
        self.options, self._candidates = options, candidates
        self._ladders: list[Ladder] = []
        self._lock = threading.Lock()

    def request(self, task: Task, goal: Goal) -> Request:
        request = task.request((goal.digits + SAFETY_DIGITS) * LN10 + MARGIN_NATS)
        return replace(request, doubles=goal.doubles, workers=self.options.workers, budget=self.options.budget)

    def choose(self, task: Task, goal: Goal, failed: set[Integrator]) -> Ladder | None:
        request = self.request(task, goal)
        if task.seconds(request) > TASK_BUDGETS * self.options.budget:
            return None

        def suits(ladder: Ladder) -> bool:
            precise = not goal.strict or ladder.error_floor(request) < 10 ** -min(goal.digits + 1, 300)
            return precise and ladder.integrator not in failed

        for ladder in reversed(self._ladders):
            if ladder.covers(request) and suits(ladder):
                return ladder
        best, best_score = None, math.inf
        for integrator in self._candidates():
            ladder = Ladder(integrator, request, 0.0)
            if (integrator.quick_in_doubles and goal.rather_doubles) or not suits(ladder):
                continue
            if best_score < integrator.least_seconds(request):
                continue
            ladder.seconds = ladder.level_seconds(0) + ladder.level_seconds(1)
            # Workers extend the reach of stated digits but sway no other choice, so results do not depend on them.
            score = ladder.seconds * (_POINTWISE_PENALTY if integrator.pointwise else 1)
            values = task.value_count if integrator.pointwise else 1
            charged = ladder.elapsed(ladder.seconds / values) if goal.strict else score / values**_VALUES_EXPONENT
            if charged <= goal.limit and score < best_score:
                best, best_score = ladder, score
            if best_score < CHEAP_SECONDS:
                break
        return best

    def solve(self, task: Task, goal: Goal, failed: set[Integrator]) -> Result | None:
        """None if nothing is affordable. Integrators that give up are added to `failed`."""
        failure = None
        while ladder := self.choose(task, goal, failed):
            if ladder.wants_pilot and goal.digits > ROUGH_DIGITS and task.start_pilot():
                pilots = (Goal(_PILOT_DIGITS, doubles, ladder.seconds, strict=False) for doubles in (True, False))
                any(self.solve(task, pilot, set()) for pilot in pilots)
                continue
            try:
                first = self._run(task, goal, ladder, 0)
                self._keep(ladder)
                if ladder.takes_depth and task.revise(first, ladder.request):
                    continue
                attempts = self._attempts(task, goal, ladder, first)
                if goal.strict:
                    cause = f"The {ladder.integrator.name} integrator did not settle. {_MORE_BUDGET}"
                    attempt = refine(attempts, goal.digits, cause)
                else:
                    attempt = _best(attempts, min(goal.digits, BEST_DIGITS))
                return Result(*attempt, ladder.integrator.name)
            except Unresolved:
                failed.add(ladder.integrator)
            except PrecisionError as error:
                failed.add(ladder.integrator)
                failure = error
        if failure and goal.strict:
            raise failure
        return None

    def _run(self, task: Task, goal: Goal, ladder: Ladder, level: int) -> np.ndarray:
        return task.run(ladder.law(level), self.request(task, goal).at_level(level))

    def _attempts(self, task: Task, goal: Goal, ladder: Ladder, first: np.ndarray) -> Iterator[Attempt]:
        def results() -> Iterator[np.ndarray]:
            yield first
            spent = ladder.seconds
            for level in range(1, LEVELS):
                if level > 1 and level not in ladder.laws:
                    spent += ladder.level_seconds(level)
                    if spent > OVERRUN * max(goal.limit, ladder.seconds):
                        return
                yield self._run(task, goal, ladder, level)

        floor = ladder.error_floor(self.request(task, goal))
        ceiling = -math.log10(floor) if floor else math.inf
        for attempt in compared(results(), task.floor):
            correct = np.minimum(attempt.correct_digits, ceiling)
            if ladder.integrator.fits_points and ladder.request.band is None:
                correct = np.minimum(correct, judged_by_radii(attempt.values, task.floor).correct_digits)
            yield Attempt(attempt.values, correct)
            if attempt.digits > correct.min(initial=math.inf):
                return

    def _keep(self, ladder: Ladder) -> None:
        integrator = ladder.integrator
        if not (integrator.pointwise or integrator.fits_points or (integrator.fits_band and ladder.request.band)):
            with self._lock:
                self._ladders = [*(kept for kept in self._ladders if kept is not ladder), ladder][-_KEPT_LADDERS:]

    def digits_in_reach(self, task: Task, digits: int, failed: set[Integrator], reached: int = 0) -> int:
        """Below `digits`, and at least `reached`."""

        def affordable(count: int) -> bool:
            limit = PROMISED_BUDGET * self.options.budget
            goals = (Goal(count, doubles, limit) for doubles in {False, count < DOUBLE_DIGITS})
            return any(self.choose(task, goal, failed) for goal in goals)

        return most_affordable(affordable, reached, digits)


def most_affordable(affordable: Callable[[int], bool], low: int, high: int) -> int:
    """The most digits below `high`, and at least `low`. Small counts are tried first."""
    while high - low > 1:
        middle = min((low + high) // 2, 2 * low + 8)
        low, high = (middle, high) if affordable(middle) else (low, middle)
    return low


def over_budget(budget: float) -> str:
    return f"More would take over {budget:g} s of work. {_MORE_BUDGET}"


def _best(attempts: Iterator[Attempt], digits: int) -> Attempt:
    best = next(attempts)
    while best.digits < digits and (attempt := next(attempts, None)) and attempt.digits > best.digits:
        best = attempt
    return best
