"""Orthonormal polynomial bases, each given by its three-term recurrence."""
