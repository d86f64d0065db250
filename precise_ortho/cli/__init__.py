"""The command precise-ortho."""

from .app import main

__all__ = ["main"]
