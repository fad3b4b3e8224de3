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
