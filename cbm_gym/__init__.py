"""The maintenance benchmark where the right answer is known."""

import lazy_loader

from cbm_gym.envs.registration import register_environments
from cbm_gym.support.version import VERSION

__version__ = VERSION
# The public names are those of __init__.pyi. Each loads on first use, so importing stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# The subpackages load on first use too, and each lists its own names.
__all__ = [name for name in __all__ if name not in ("agents", "baselines", "envs")]

register_environments()
