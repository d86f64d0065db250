"""Pick an integrator for a task, refine it until two levels agree, and keep the laws for later tasks."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import arb

from ..integrators.catalogue import applicable
from ..integrators.line.sampled import REPLICATES, Replicate, Sampler
from ..integrators.protocol import LEVELS, Integrator, Request, Unresolved
from ..models.model import Model
from ..precision.arithmetic import LN10, Balls, objects
from ..precision.errors import InputError, PrecisionError, out_of_reach
from ..precision.refine import SAFETY_DIGITS, Attempt, compared, judged, refine
from ..runtime.parallel import run_jobs
from .ladder import Ladder
from .options import Options
from .tasks.point_tasks import Values
from .tasks.task import Task

DOUBLE_DIGITS = 13
"""A float result with fewer digits than this is short of double precision."""

_FULL_DIGITS, _FULL_BUDGET_PARTS = 16, 30  # Floats get every bit, from balls, where that takes 1/30 of the budget.
_BEST_DIGITS, _LEAST_DIGITS = 14, 6  # The goals in doubles run from one to the other.
_ROUGH_DIGITS, _PILOT_DIGITS = 7, 3
# Floats from a method that is quick in doubles settle for so many digits, unless all of them take 1/60 of the budget.
_THRIFTY_DIGITS, _THRIFTY_PARTS, _MANY_VALUES = 10, 60, 8
_SAMPLED_DIGITS, _SAMPLED_NATS = 3, 20.0  # A sample is preferred to so few digits; its task is planned to these nats.
_MARGIN = 2  # In nats, beyond the digits that are accepted, so that the first two levels mostly agree.
_OVERRUN = 2  # Further levels may take this many times the limit.
_PROMISED_BUDGET = 0.8  # A margin, so that the count that a refusal promises is not refused in turn.
_KEPT_LADDERS = 6
_CHEAP_SECONDS = 0.25  # Ends the search for a quicker integrator, since forecasts take time too.
_POINTWISE_PENALTY = 4  # Work that the next value cannot reuse counts this many times.
_VALUES_EXPONENT = 0.6  # k floats that are each worked out anew may take k^this budgets.
# The loop over orders has a progress bar and a cost that the user chose, so it may run this many budgets.
_TASK_BUDGETS = 20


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


class Engine:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self._integrators: dict[type[Integrator], Integrator] = {}
        self._ladders: list[Ladder] = []
        self._sampling: tuple[Sampler, list[Replicate]] | None = None
        self._lock = threading.Lock()

    def exact(self, task: Task, digits: int) -> Result:
        """Values with all their digits, or a PrecisionError."""
        failure, failed = None, set[Integrator]()
        for doubles in (True, False) if digits < DOUBLE_DIGITS else (False,):
            try:
                failed.clear()
                if result := self._solve(task, Goal(digits, doubles, self.options.budget), failed):
                    return result
            except PrecisionError as error:
                failure = error
        raise failure or self._refusal(task, digits, failed)

    def best_effort(self, task: Task) -> Result:
        """Double precision where the budget allows, else fewer digits, else a sampled estimate."""
        budget = self.options.budget
        if result := self._solve(task, self._full_goal(), set()):
            return result
        finer_goal = Goal(_BEST_DIGITS, False, budget / 2, strict=False)
        # Doubles are no use where all the digits come as soon without them.
        ladder = self._choose(task, finer_goal, set())
        limit = min(budget, ladder.seconds) if ladder and ladder.integrator.quick_in_doubles else budget
        for digits in range(_BEST_DIGITS, _LEAST_DIGITS - 1, -2):
            if result := self._solve(task, Goal(digits, True, limit, strict=False), set()):
                break
        found = -math.inf if result is None else result.correct_digits.min()
        if ladder and ladder.integrator.quick_in_doubles and found >= _THRIFTY_DIGITS:
            finer_goal = finer_goal._replace(limit=budget / _THRIFTY_PARTS if task.value_count < _MANY_VALUES else -1)
        if (
            found < DOUBLE_DIGITS
            and (finer := self._solve(task, finer_goal, set()))
            and finer.correct_digits.min() > found
        ):
            result = finer
        if result is not None and result.correct_digits.min() > _SAMPLED_DIGITS:
            return result
        if self.options.method not in (None, "sampled"):
            raise self._refusal(task, _LEAST_DIGITS, set())
        return self._sampled(task)

    def _full_goal(self) -> Goal:
        return Goal(_FULL_DIGITS, False, self.options.budget / _FULL_BUDGET_PARTS, strict=False)

    def rough(self, task: Task) -> Result:
        """A few digits, to guide a choice."""
        for doubles in (True, False):
            if result := self._solve(task, Goal(_ROUGH_DIGITS, doubles, self.options.budget, strict=False), set()):
                return result
        return self._sampled(task)

    def planned(self) -> str:
        """The name of the integrator that `best_effort` would start with for a central value."""
        task = Values(self.model.geometry, "cdf", Balls.array([self.model.geometry.log_mean]))
        budget = self.options.budget
        for goal in (
            self._full_goal(),
            Goal(_BEST_DIGITS, True, budget, False),
            Goal(_LEAST_DIGITS, True, budget, False),
        ):
            if ladder := self._choose(task, goal, set()):
                return ladder.integrator.name
        return "sampled"

    def foreseen_seconds(self, task: Task, digits: int | None) -> float:
        """What the budget charges for the task; infinite where it would be refused."""
        goal = Goal(digits or _FULL_DIGITS + 1, False, self.options.budget)
        two_levels = 2 * task.seconds(self._request(task, goal))
        if (digits or 0) < DOUBLE_DIGITS:
            return two_levels
        ladder = self._choose(task, goal, set())
        return math.inf if ladder is None else two_levels + ladder.elapsed(ladder.seconds) * (not ladder.laws)

    def _request(self, task: Task, goal: Goal) -> Request:
        request = task.request((goal.digits + SAFETY_DIGITS) * LN10 + _MARGIN)
        return replace(request, doubles=goal.doubles, workers=self.options.workers, budget=self.options.budget)

    def _candidates(self) -> Iterator[Integrator]:
        method, found = self.options.method, False
        for kind in applicable(self.model):
            if method in (None, kind.name):
                found = True
                yield self._integrators.get(kind) or self._integrators.setdefault(kind, kind(self.model))
        if not found and method not in (None, "sampled"):
            names = ", ".join(dict.fromkeys([*(kind.name for kind in applicable(self.model)), "sampled"]))
            raise InputError(f"method {method!r} does not apply to this covariance; these do: {names}")

    def _choose(self, task: Task, goal: Goal, failed: set[Integrator]) -> Ladder | None:
        request = self._request(task, goal)
        if task.seconds(request) > _TASK_BUDGETS * self.options.budget:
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
            if not suits(ladder) or (integrator.quick_in_doubles and goal == self._full_goal()):
                continue
            ladder.seconds = ladder.level_seconds(0) + ladder.level_seconds(1)
            # Workers extend the reach of stated digits but sway no other choice, so results do not depend on them.
            score = ladder.seconds * (_POINTWISE_PENALTY if integrator.pointwise else 1)
            values = task.value_count if integrator.pointwise else 1
            charged = ladder.elapsed(ladder.seconds / values) if goal.strict else score / values**_VALUES_EXPONENT
            if charged <= goal.limit and score < best_score:
                best, best_score = ladder, score
            if best_score < _CHEAP_SECONDS:
                break
        return best

    def _solve(self, task: Task, goal: Goal, failed: set[Integrator]) -> Result | None:
        """None if nothing is affordable. Integrators that give up are added to `failed`."""
        failure = None
        while ladder := self._choose(task, goal, failed):
            if ladder.wants_pilot and goal.digits > _ROUGH_DIGITS and task.start_pilot():
                self._solve(task, Goal(_PILOT_DIGITS, True, ladder.seconds, strict=False), set())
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
                    attempt = _best(attempts, min(goal.digits, _BEST_DIGITS))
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
        return task.run(ladder.law(level), self._request(task, goal).at_level(level))

    def _attempts(self, task: Task, goal: Goal, ladder: Ladder, first: np.ndarray) -> Iterator[Attempt]:
        def results() -> Iterator[np.ndarray]:
            yield first
            spent = ladder.seconds
            for level in range(1, LEVELS):
                if level > 1 and level not in ladder.laws:
                    spent += ladder.level_seconds(level)
                    if spent > _OVERRUN * max(goal.limit, ladder.seconds):
                        return
                yield self._run(task, goal, ladder, level)

        floor = ladder.error_floor(self._request(task, goal))
        ceiling = -math.log10(floor) if floor else math.inf
        for attempt in compared(results(), task.floor):
            correct = np.minimum(attempt.correct_digits, ceiling)
            if ladder.integrator.fits_points and ladder.request.band is None:
                radii = objects(map(arb.rad, attempt.values))
                correct = np.minimum(correct, judged(attempt.values, radii, task.floor).correct_digits)
            yield Attempt(attempt.values, correct)
            if attempt.digits > correct.min(initial=math.inf):
                return

    def _keep(self, ladder: Ladder) -> None:
        integrator = ladder.integrator
        if not (integrator.pointwise or integrator.fits_points or (integrator.fits_band and ladder.request.band)):
            with self._lock:
                self._ladders = [*(kept for kept in self._ladders if kept is not ladder), ladder][-_KEPT_LADDERS:]

    def _refusal(self, task: Task, digits: int, failed: set[Integrator]) -> PrecisionError:
        def affordable(count: int) -> bool:
            limit = _PROMISED_BUDGET * self.options.budget
            goals = (Goal(count, doubles, limit) for doubles in {False, count < DOUBLE_DIGITS})
            return any(self._choose(task, goal, failed) for goal in goals)

        low, high = 0, digits
        while high - low > 1:
            middle = min((low + high) // 2, 2 * low + 8)
            low, high = (middle, high) if affordable(middle) else (low, middle)
        cause = f"More would take over {self.options.budget:g} s of work. {_MORE_BUDGET}"
        if self.model.structure.mismatch and DOUBLE_DIGITS - 2 <= low <= DOUBLE_DIGITS + 2:
            cause = (
                f"The covariance has the {self.model.structure.kind} structure only to the rounding of floats. "
                "State it exactly: by var and corr, or in strings or fractions."
            )
        elif low == 0:
            cause += " Without digits you get the best estimate within it, and its error."
        return out_of_reach(digits, low, cause)

    def _sampled(self, task: Task) -> Result:
        if self._sampling is None:
            sampler = Sampler(self.model, self.options.budget)
            seeds = np.random.SeedSequence(self.options.seed).spawn(REPLICATES)
            self._sampling = sampler, [Replicate(sampler, seed) for seed in seeds]
        sampler, replicates = self._sampling
        request = replace(task.request(_SAMPLED_NATS), doubles=True)
        jobs = [(replicate, request) for replicate in replicates]
        seconds = sampler.seconds * len(request.points)
        try:
            if task.seconds(request) * REPLICATES > _TASK_BUDGETS * self.options.budget:
                raise Unresolved
            results = np.array(list(run_jobs(task.run, jobs, self.options.workers, seconds, "sampling")))
        except Unresolved:
            cause = "Not even a sample reaches this: lower theta or the order, or raise budget."
            raise out_of_reach(1, 0, cause) from None
        with Balls(64) as ar:
            results = ar.mid(results)
            means = ar.mid(results.sum(axis=0) / REPLICATES)
            deviations = ar.mid(results - means)
            errors = ar.sqrt(ar.mid((deviations * deviations).sum(axis=0) / (REPLICATES * (REPLICATES - 1))))
            return Result(means, np.minimum(judged(means, errors, task.floor).correct_digits, _BEST_DIGITS), "sampled")


_MORE_BUDGET = "Ask for fewer digits, or raise budget (--budget)."


def _best(attempts: Iterator[Attempt], digits: int) -> Attempt:
    best = next(attempts)
    while best.digits < digits and (attempt := next(attempts, None)) and attempt.digits > best.digits:
        best = attempt
    return best
