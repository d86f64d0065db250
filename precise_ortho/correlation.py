"""Correlations by name. Each keeps its structure exactly, serves wherever `corr` does, and converts by `np.asarray`."""

from .models.naming import ar1, exponential, factors, groups
from .models.nearest import nearest

__all__ = ["ar1", "exponential", "factors", "groups", "nearest"]
