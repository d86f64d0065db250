"""Orthonormal polynomial expansions, and sums of correlated lognormals, at any number of digits.

The names in `__all__`, and those in `precise_ortho.estimators.__all__`, are the public interface.
"""

from . import estimators
from .bases.from_moments import MomentBasis
from .bases.gamma import Gamma
from .bases.lognormal import Lognormal
from .bases.normal import Normal
from .distribution import LognormalSum
from .estimators.clayton import ClaytonSum
from .estimators.comparison import compare
from .estimators.fit import fit
from .expansion.expand import expand, expand_moments
from .expansion.expansion import Expansion
from .files.matrix import read_matrix
from .files.model import read_model
from .files.sample import read_sample
from .files.saved import load
from .precision.errors import AccuracyWarning, InputError, PrecisionError

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ClaytonSum",
    "Expansion",
    "Gamma",
    "InputError",
    "Lognormal",
    "LognormalSum",
    "MomentBasis",
    "Normal",
    "PrecisionError",
    "compare",
    "estimators",
    "expand",
    "expand_moments",
    "fit",
    "load",
    "read_matrix",
    "read_model",
    "read_sample",
]
