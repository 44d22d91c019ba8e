"""Turn a JAX computation on one point into machine code that runs it on several, one in each lane of a vector register.

XLA compiles and dispatches every fused operation by itself, which suits large arrays. A small density then takes a
second to compile, and spends its time between operations. Here the whole of it is one LLVM function. Whatever this
package can't do raises `Unsupported` and is left to XLA.
"""

from mcmckit.evaluation.lanes.refusal import Unsupported
from mcmckit.evaluation.lanes.scan import LaneScan

__all__ = ["LaneScan", "Unsupported"]
