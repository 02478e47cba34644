"""Turn a physics description into a callable model.

The modules here fix the discretisation and are common to all engines. An engine is a subpackage
that meets `protocol.Engine`.
"""

from cefem.engines.model import Model
from cefem.engines.protocol import ENGINES

__all__ = ["ENGINES", "Model"]
