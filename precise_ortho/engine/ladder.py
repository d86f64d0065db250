"""The laws of one integrator at rising levels, built when they are first needed."""

from dataclasses import dataclass, field, replace

from ..integrators.protocol import Integrator, Law, Request
from ..runtime.parallel import speed_up


@dataclass
class Ladder:
    integrator: Integrator
    request: Request
    seconds: float
    laws: dict[int, Law] = field(default_factory=dict)

    def covers(self, request: Request) -> bool:
        own = self.request
        fine_enough = request.nats <= own.nats <= 3 * request.nats + 30 and own.guard_bits + 16 >= request.guard_bits
        return fine_enough and own.depth >= request.depth and (request.doubles or not self.integrator.rounding(own))

    def level_seconds(self, level: int) -> float:
        return self.integrator.seconds(self.request.at_level(level))

    def elapsed(self, seconds: float) -> float:
        """The time that so much work takes with the workers' help."""
        return seconds / speed_up(self.request.workers) if self.integrator.parallel and seconds > 4 else seconds

    def law(self, level: int) -> Law:
        if level not in self.laws:
            self.laws[level] = self.integrator.build(self.request.at_level(level))
        return self.laws[level]

    def error_floor(self, request: Request) -> float:
        """The relative error that no level removes."""
        rounding = self.integrator.rounding(replace(request, doubles=self.request.doubles))
        return rounding + self.integrator.mismatch * (4 + request.depth)
