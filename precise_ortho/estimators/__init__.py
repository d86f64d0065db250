"""The paper's estimators of a lognormal sum's density, behind one interface: `pdf`, `cdf` and `standard_error`."""

from .base import Estimator
from .conditional import ConditionalMonteCarlo
from .expansions import GammaExpansion, NormalExpansion
from .laplace_method import LaplaceMethod
from .matched import FentonWilkinson, LogSkewNormal

__all__ = [
    "ConditionalMonteCarlo",
    "Estimator",
    "FentonWilkinson",
    "GammaExpansion",
    "LaplaceMethod",
    "LogSkewNormal",
    "NormalExpansion",
]
