"""Find the module of a package that handles a type of result, importing as little as possible."""

import importlib
import pkgutil
from typing import Any


def registered(generic: Any, result: object, package: str) -> Any:
    """`generic`, a `functools.singledispatch` function, once the module of `package` for this result is imported."""
    kind = type(result)
    names = [module.name for module in pkgutil.iter_modules(importlib.import_module(package).__path__)]
    names = [name for name in names if not name.startswith("_")]
    likely = (kind.__name__.lower(), kind.__module__.rpartition(".")[2])
    for name in sorted(names, key=lambda name: name.replace("_", "") not in likely):
        if generic.dispatch(kind) is not generic.dispatch(object):
            break
        importlib.import_module(f"{package}.{name}")
    return generic
