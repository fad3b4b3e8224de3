"""Importing what only an extra installs."""

import importlib
from typing import Any


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which is in the '{extra}' extra, "
            f'gstools-sphkc[{extra}]; in a checkout, run pip install ".[{extra}]"'
        ) from error


def stand_in(name: str, error: ImportError) -> type:
    """Return a class that raises once it is used, so that ``import *`` still works."""

    def refuse(*args: Any, **kwargs: Any) -> None:
        raise ImportError(str(error)) from error.__cause__

    return type(name, (), {"__init__": refuse, "__doc__": str(error)})
