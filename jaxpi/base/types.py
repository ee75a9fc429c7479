"""The kinds of argument that several layers take."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt


class _ForeignTable(Protocol):
    def to_pandas(self) -> object: ...


class _LazyTable(Protocol):
    def collect(self) -> object: ...


class _SparseMatrix(Protocol):
    def toarray(self) -> object: ...


ByName: TypeAlias = Mapping[Any, npt.ArrayLike]
"""Values by name. The key is Any because a `dict[str, ...]` is no `Mapping[Hashable, ...]`."""

Data: TypeAlias = (
    npt.ArrayLike | ByName | Sequence[ByName] | _ForeignTable | _LazyTable | _SparseMatrix
)
"""An array, a table or column of any library, or values by name."""

Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.RandomState | None
