"""Backward recursion along a path."""
