"""The means behind gradients and contributions: a value of the law of S, weighed by one term after another."""

from typing import Literal, NamedTuple

from ..precision.arithmetic import Array, Floats

Kernel = Literal["sf", "density", "slope"]
"""1(S > x), delta(S - x), or the latter's derivative in x. S and x are in units of the model's scale."""


class Weighing(NamedTuple):
    """The weights are 1 and then each term T or, `with_moves`, each T (X - mu)."""

    kernel: Kernel
    with_moves: bool
    pads: Floats
    """For each weight, about the size of its mean over that of the plain one."""

    @property
    def plain(self) -> Literal["sf", "density"]:
        """The plain means have this kernel and no moves, so they keep their sign."""
        return "sf" if self.kernel == "sf" else "density"

    @property
    def is_plain(self) -> bool:
        return self.kernel != "slope" and not self.with_moves

    def stacked(self, plain: Array, wanted: Array, pads: Array) -> list[Array]:
        """What an integrator gives. A mean that may be 0 is padded, so that it can settle to relative digits."""
        return [plain] if self.is_plain else [plain, wanted + (plain.T * pads).T]
