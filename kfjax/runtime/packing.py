"""A tree of arrays as one vector, since each array that enters or leaves a program costs time."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

Kinds = tuple[tuple[tuple[int, ...], np.dtype], ...]  # each array's shape and type


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """`numbers` is in float64, which holds flags, indices and seeds exactly."""

    numbers: Any
    structure: Any = field(metadata={"static": True})
    kinds: Kinds = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any, xp: Any = np) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [xp.asarray(leaf) for leaf in leaves]
        numbers = xp.concatenate([array.ravel() for array in arrays], dtype=float)
        return cls(numbers, structure, tuple((array.shape, array.dtype) for array in arrays))

    def unpacked(self) -> Any:
        arrays, start = [], 0
        for shape, dtype in self.kinds:
            part = self.numbers[start : (start := start + math.prod(shape))].reshape(shape)
            arrays.append(part if dtype == part.dtype else part.astype(dtype))
        return self.structure.unflatten(arrays)
