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
from ..precision.exact import MAX_TERMS
from ..precision.refine import SAFETY_DIGITS, Attempt, compared, judged, refine
from ..runtime.parallel import run_jobs
from .ladder import Ladder
from .options import Options
from .sparse_route import SparseRoute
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
# The sparse grid gives up below the first count. Below the second, a small sample shows whether a full one would win.
_SPARSE_LEAST_DIGITS, _SPARSE_SURE_DIGITS, _TRIAL_SAMPLE_PARTS = 4.0, 8, 32
_SAMPLE_GAIN = 0.5  # In digits: 32 times the points gain about 1, and 3 standard errors match a bound.
_MARGIN = 2  # In nats, beyond the digits that are accepted, so that the first two levels mostly agree.
_OVERRUN = 2  # Further levels may take this many times the limit.
_PROMISED_BUDGET = 0.8  # A margin, so that the count that a refusal promises is not refused in turn.
_KEPT_LADDERS = 6
_CHEAP_SECONDS = 0.25  # Ends the search for a quicker integrator, since forecasts take time too.
_QUICK_SECONDS = 2.5  # Doubles that take no longer are tried without a look at balls.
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
        self._sparse = SparseRoute(model, options)
        self._lock = threading.Lock()

    def exact(self, task: Task, digits: int) -> Result:
        """Values with all their digits, or a PrecisionError."""
        failure, failed, reached = None, set[Integrator](), 0
        if digits < DOUBLE_DIGITS and (seconds := self._sparse_seconds(task, Goal(digits, True, self.options.budget))):
            attempt = self._sparse.with_digits(task, digits, seconds)
            if attempt and attempt.digits >= digits + SAFETY_DIGITS:
                return Result(*attempt, "line")
            reached = math.floor(max(attempt.digits - 2 * SAFETY_DIGITS, 0)) if attempt else 0
        for doubles in (True, False) if digits < DOUBLE_DIGITS else (False,):
            try:
                failed.clear()
                if result := self._solve(task, Goal(digits, doubles, self.options.budget), failed):
                    return result
            except PrecisionError as error:
                failure = error
        raise failure or self._refusal(task, digits, failed, reached)

    def best_effort(self, task: Task) -> Result:
        """Double precision where the budget allows, else fewer digits, else a sampled estimate."""
        budget = self.options.budget
        if result := self._solve(task, self._full_goal(), set()):
            return result
        finer_goal = Goal(_BEST_DIGITS, False, budget / 2, strict=False)
        # Doubles are no use where all the digits come as soon without them.
        ladder, limit = self._choose(task, Goal(_BEST_DIGITS, True, budget, strict=False), set()), budget
        if not (ladder and ladder.seconds < _QUICK_SECONDS):
            ladder = self._choose(task, finer_goal, set())
            limit = min(budget, ladder.seconds) if ladder and ladder.integrator.quick_in_doubles else budget
        result = self._in_doubles(task, limit)
        found = -math.inf if result is None else result.correct_digits.min()
        if ladder and ladder.integrator.quick_in_doubles and found >= _THRIFTY_DIGITS:
            if result is not None and task.value_count >= _MANY_VALUES:
                return result
            finer_goal = finer_goal._replace(limit=budget / _THRIFTY_PARTS)
        if (
            found < DOUBLE_DIGITS
            and (finer := self._solve(task, finer_goal, set()))
            and finer.correct_digits.min() > found
        ):
            result = finer
        if result is not None and not self._sample_wins(task, result):
            return result
        if self.options.method not in (None, "sampled"):
            raise self._refusal(task, _LEAST_DIGITS, set())
        return self._sampled(task)

    def _in_doubles(self, task: Task, limit: float) -> Result | None:
        """The most digits that a ladder affords, or those of the sparse grid where no ladder has many more."""
        sparse, is_tried = None, False
        for digits in range(_BEST_DIGITS, _LEAST_DIGITS - 1, -2):
            goal = Goal(digits, True, limit, strict=False)
            if not is_tried and self._choose(task, goal, set()) and self._sparse_seconds(task, goal):
                sparse, is_tried = self._sparse.in_floats(task, _SPARSE_LEAST_DIGITS), True
            if sparse and sparse.digits >= digits - 1:
                break
            if sparse and sparse.digits >= _SPARSE_SURE_DIGITS and task.value_count >= _MANY_VALUES:
                goal = goal._replace(limit=limit / _THRIFTY_PARTS)
            if result := self._solve(task, goal, set()):
                if not sparse or result.correct_digits.min() > sparse.digits:
                    return result
                break
        if not is_tried:
            sparse = self._sparse.in_floats(task, _SPARSE_LEAST_DIGITS)
        return Result(*sparse, "line") if sparse else None

    def _sparse_seconds(self, task: Task, goal: Goal) -> float:
        """What the sparse grid may spend first: nothing where a ladder is cheap or knows the structure."""
        ladder = self._choose(task, goal, set())
        if ladder is None:
            return goal.limit
        return min(ladder.seconds / 2, goal.limit) * (ladder.seconds > _CHEAP_SECONDS and ladder.integrator.uses_factor)

    def _sample_wins(self, task: Task, result: Result) -> bool:
        found = result.correct_digits.min()
        if found <= _SAMPLED_DIGITS or found >= _SPARSE_SURE_DIGITS or self.options.method is not None:
            return found <= _SAMPLED_DIGITS
        if result.integrator != "line" or task.request(_SAMPLED_NATS).band is not None:
            return False
        trial = self._sampled(task, self._sample(self.options.budget / _TRIAL_SAMPLE_PARTS))
        return trial.correct_digits.min() + _SAMPLE_GAIN > found

    def _full_goal(self) -> Goal:
        return Goal(_FULL_DIGITS, False, self.options.budget / _FULL_BUDGET_PARTS, strict=False)

    def rough(self, task: Task) -> Result:
        """A few digits, to guide a choice."""
        for doubles in (True, False):
            if result := self._solve(task, Goal(_ROUGH_DIGITS, doubles, self.options.budget, strict=False), set()):
                return result
        sparse = self._sparse.in_floats(task, _SPARSE_LEAST_DIGITS, _ROUGH_DIGITS)
        return Result(*sparse, "line") if sparse and sparse.digits > _SPARSE_LEAST_DIGITS else self._sampled(task)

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
        sparse = self._sparse.in_floats(task, _LEAST_DIGITS, _LEAST_DIGITS)
        return "line" if sparse and sparse.digits >= _LEAST_DIGITS else "sampled"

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
        if not found and method not in (None, "line", "sampled"):
            names = ", ".join(dict.fromkeys([*(kind.name for kind in applicable(self.model)), "line", "sampled"]))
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

    def _refusal(self, task: Task, digits: int, failed: set[Integrator], reached: int = 0) -> PrecisionError:
        def affordable(count: int) -> bool:
            limit = _PROMISED_BUDGET * self.options.budget
            goals = (Goal(count, doubles, limit) for doubles in {False, count < DOUBLE_DIGITS})
            return any(self._choose(task, goal, failed) for goal in goals)

        low, high = reached, digits
        while high - low > 1:
            middle = min((low + high) // 2, 2 * low + 8)
            low, high = (middle, high) if affordable(middle) else (low, middle)
        cause = f"More would take over {self.options.budget:g} s of work. {_MORE_BUDGET}"
        if self.model.structure.mismatch and DOUBLE_DIGITS - 2 <= low <= DOUBLE_DIGITS + 2:
            cause = (
                f"The covariance has the {self.model.structure.kind} structure only to the rounding of floats. "
                "State it exactly: by var and corr, or in strings or fractions."
            )
        elif DOUBLE_DIGITS - 4 <= low <= DOUBLE_DIGITS + 2 and self.model.tree and self.model.tree.mismatch:
            cause = (
                "The covariance is a tree only to the rounding of floats. "
                "State it exactly: by po.correlation (--corr ar1:0.8 and the like), or in strings or fractions."
            )
        elif low == 0 and self.model.size <= MAX_TERMS:
            cause += " Without digits you get the best estimate within it, and its error."
        return out_of_reach(digits, low, cause)

    def _sample(self, budget: float) -> tuple[Sampler, list[Replicate]]:
        if self.model.size > MAX_TERMS:
            cause = (
                f"Without it this takes over {self.options.budget:g} s of work; raise budget (--budget)."
                if self.model.tree and self.options.method is None
                else "So many terms need a correlation that is a tree, and a method for it."
            )
            raise PrecisionError(f"{self.model.size} terms are past the limit of {MAX_TERMS} for sampling. {cause}")
        sampler, seeds = Sampler(self.model, budget), np.random.SeedSequence(self.options.seed).spawn(REPLICATES)
        return sampler, [Replicate(sampler, seed) for seed in seeds]

    def _sampled(self, task: Task, sample: tuple[Sampler, list[Replicate]] | None = None) -> Result:
        if sample is None:
            sample = self._sampling = self._sampling or self._sample(self.options.budget)
        sampler, replicates = sample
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
