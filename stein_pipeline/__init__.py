"""How good a normal approximation really is, by Stein's method of exchangeable pairs."""

import lazy_loader

# The public names are in __init__.pyi. Each is imported at its first use, so that the command line
# and the workers start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
