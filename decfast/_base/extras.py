"""Optional dependencies, imported on first use."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from decfast's '{extra}' extra: "
            f"pip install 'decfast[{extra}]' (in a checkout, pip install '.[{extra}]')",
            name=module,
        ) from error
