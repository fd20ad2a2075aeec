"""Individual-based simulation in continuous space, and the networks that summarise it.

Every public name is listed in `ibm/__init__.pyi`, and is imported on first use.
"""

import lazy_loader

from ibm.installation import check_nothing_hides_our_packages

check_nothing_hides_our_packages()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

from ibm.version import __version__ as __version__  # noqa: E402
