"""Orthonormal expansions of a density."""
