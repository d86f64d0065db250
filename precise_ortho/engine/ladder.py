"""The laws of one integrator at rising levels, built when they are first needed."""

from dataclasses import dataclass, field, replace

from ..integrators.protocol import Integrator, Law, Request
from ..runtime.parallel import speed_up

_MAX_EXCESS, _EXCESS_NATS = 3, 30  # A law that is finer than this makes each value dearer than a new law would. Tuned.
_BORROWED_BITS = 16  # Of a law's spare bits, which a later request may use as guard bits.
_PILOT_SECONDS = 0.05
_PARALLEL_SECONDS = 4  # Shorter work is not counted as sped up.
_MISMATCH_GAIN = 4  # A relative change of the covariance moves a value by about this plus the depth times as much.


@dataclass
class Ladder:
    integrator: Integrator
    request: Request
    seconds: float
    laws: dict[int, Law] = field(default_factory=dict)

    def covers(self, request: Request) -> bool:
        own = self.request
        fine_enough = request.nats <= own.nats <= _MAX_EXCESS * request.nats + _EXCESS_NATS
        fine_enough &= own.guard_bits + _BORROWED_BITS >= request.guard_bits
        return fine_enough and own.depth >= request.depth and (request.doubles or not self.integrator.rounding(own))

    @property
    def takes_depth(self) -> bool:
        """Whether its laws are right only down to the depth of the request."""
        return not self.integrator.pointwise and not (self.integrator.fits_points and self.request.band is None)

    @property
    def wants_pilot(self) -> bool:
        """Whether a search is dear enough to be run roughly first."""
        return self.request.searching and not self.takes_depth and self.seconds > _PILOT_SECONDS

    def level_seconds(self, level: int) -> float:
        return self.integrator.seconds(self.request.at_level(level))

    def elapsed(self, seconds: float) -> float:
        """The time that so much work takes with the workers' help."""
        is_shared = self.integrator.parallel and seconds > _PARALLEL_SECONDS
        return seconds / speed_up(self.request.workers) if is_shared else seconds

    def law(self, level: int) -> Law:
        if level not in self.laws:
            self.laws[level] = self.integrator.build(self.request.at_level(level))
        return self.laws[level]

    def error_floor(self, request: Request) -> float:
        """The relative error that no level removes."""
        rounding = self.integrator.rounding(replace(request, doubles=self.request.doubles))
        return rounding + self.integrator.mismatch * (_MISMATCH_GAIN + request.depth)
