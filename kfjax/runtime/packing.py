"""A tree of arrays as one vector, since each array that enters or leaves a program costs time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef

ArrayTypes = tuple[tuple[tuple[int, ...], np.dtype], ...]  # each array's shape and type


def array_types(arrays: Iterable[np.ndarray | jax.Array]) -> ArrayTypes:
    return tuple((array.shape, array.dtype) for array in arrays)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """`vector` is in float64, which holds flags, indices and seeds exactly."""

    vector: np.ndarray | jax.Array
    structure: PyTreeDef = field(metadata={"static": True})
    types: ArrayTypes = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any, xp: ModuleType = np) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [xp.asarray(leaf) for leaf in leaves]
        vector = xp.concatenate([array.ravel() for array in arrays], dtype=float)
        return cls(vector, structure, array_types(arrays))

    def unpacked(self) -> Any:
        arrays, start = [], 0
        for shape, dtype in self.types:
            end = start + math.prod(shape)
            part = self.vector[start:end].reshape(shape)
            arrays.append(part if dtype == part.dtype else part.astype(dtype))
            start = end
        return self.structure.unflatten(arrays)
