"""Queues that wait for each other: assembly, kitting, synchronization, fork-join and gates.

Each model answers up to three verbs with the same measure names: ``solve`` (exact),
``approximate`` (the source paper's method) and ``simulate``.
"""

import lazy_loader

# The public names are in __init__.pyi and load on first use, which keeps start-up short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.1.0"
