"""Which integrators apply to a model."""

from collections.abc import Iterator

from ..models.model import Model
from .convolution.integrator import Convolution
from .lattice.integrator import Lattice
from .lattice.plan import MAX_DIMENSIONS
from .line.graded import MAX_RANK, Graded
from .line.graded_mixture import GradedMixture
from .line.planar import Planar
from .mellin.integrator import Mellin
from .path.integrator import Path
from .protocol import Integrator
from .tree.integrator import TreeInverter


def applicable(model: Model) -> Iterator[type[Integrator]]:
    """In order of preference. Lazy, since the later ones need the rank, which is dear for a large matrix."""
    kind = model.structure.kind
    if model.size <= 2:
        yield Lattice
    if model.size > 1:
        if kind in ("independent", "exchangeable", "one factor"):
            yield Mellin
        if kind in ("independent", "exchangeable"):
            yield Convolution
        if kind == "path":
            yield Path
    if model.tree is not None:
        yield TreeInverter
    if model.avoids_matrix:
        return
    rank = model.factor.rank
    if model.size > 2 and rank <= MAX_DIMENSIONS + 1:
        yield Lattice
    if rank <= 2:
        yield Planar
    elif rank <= MAX_RANK:
        yield Graded
        if rank > MAX_DIMENSIONS:
            yield GradedMixture
