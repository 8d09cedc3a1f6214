"""Length-based fish stock assessment in JAX.

Names are imported on first use, so reading data does not load JAX. They are listed in `__init__.pyi`.
"""

import sys
from types import ModuleType

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        """Importing the subpackage `biology` must not hide the function of that name."""
        if not (name == "biology" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
