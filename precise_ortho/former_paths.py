"""Pickles name a class by its module, so the paths of released classes still lead to them."""

import importlib
import sys
from types import ModuleType
from typing import Any

_NEW_HOMES = {
    "distribution": "distributions.lognormal_sum",
    "estimators.clayton": "distributions.clayton_sum",
    "law": "distributions",
    "law.float_values": "distributions.float_values",
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(importlib.import_module("." + _NEW_HOMES[self.__name__.partition(".")[2]], __package__), name)


def register() -> None:
    for path in _NEW_HOMES:
        sys.modules.setdefault(f"{__package__}.{path}", _Moved(f"{__package__}.{path}"))
