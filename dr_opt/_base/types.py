"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

# CasADi and Pyomo carry no usable types; these names say which object is meant.
Symbolic: TypeAlias = Any
Component: TypeAlias = Any
Name: TypeAlias = Any
"""A name as text, or a Pyomo object or an IDAES `ModelTag` in its place."""
