"""Find the routes a crowd travels most, without learning any one person's route.

The names in `__init__.pyi` and in `hushpath.transports` are the public interface, which
docs/api.md describes.
"""

import lazy_loader

from hushpath import _arguments, _views, protocol
from hushpath.protocol import errors as _errors

protocol.load_views = _views.load_views
_errors.reword = _arguments.as_arguments

# Each name is imported on first use, because every command and worker passes through this module.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
