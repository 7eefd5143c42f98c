"""Fast, differentiable compartmental epidemic models.

The public names are listed in `__init__.pyi` and load on first use, so that the command line
starts without JAX.
"""

import lazy_loader

from ._base.environment import configure as _configure
from ._base.version import VERSION

_configure()

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

del lazy_loader, VERSION
