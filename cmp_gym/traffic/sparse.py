"""Weighted sums over a few entries each, for NumPy arrays and torch tensors alike."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

Array = TypeVar("Array", bound=Any)  # a NumPy array or a torch tensor; the result is of the same kind
_FLOAT = np.dtype(np.float32)


def is_tensor(values: Any) -> bool:
    return hasattr(values, "index_add")  # without importing torch


class SparseSum:
    """It adds in a fixed order. A matrix product would round differently in each batch size."""

    def __init__(self, rows: Sequence[Mapping[int, float]]) -> None:
        depth = max(1, *map(len, rows))
        self.index = np.zeros((depth, len(rows)), np.intp)
        self.weight = np.zeros((depth, len(rows)), np.float32)
        for column, row in enumerate(rows):
            self.index[: len(row), column] = list(row)
            self.weight[: len(row), column] = list(row.values())

    def __call__(self, values: Array) -> Array:
        """Along the last axis."""
        if values.ndim == 1 and values.dtype is _FLOAT:  # for one environment, each further call would count
            return np.add.reduce(values.take(self.index) * self.weight)  # type: ignore[no-any-return]
        summed: Any = self._of_tensor(values) if is_tensor(values) else self._of_array(values)
        return summed.reshape(*values.shape[:-1], self.index.shape[1])  # type: ignore[no-any-return]

    def _of_array(self, values: np.ndarray) -> np.ndarray:
        # With the batch last, whole rows are gathered, which is several times quicker.
        rows = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T, np.result_type(values, np.float32))
        terms = rows.take(self.index, axis=0)
        terms *= self.weight[..., None]
        return np.ascontiguousarray(np.add.reduce(terms).T)

    def _of_tensor(self, values: Any) -> Any:
        import torch

        rows = (values if values.is_floating_point() else values.float()).reshape(-1, values.shape[-1]).T.contiguous()
        depth, target = np.nonzero(self.weight)
        source, weight, into = (
            torch.as_tensor(part, device=rows.device)
            for part in (self.index[depth, target], self.weight[depth, target, None], target)
        )
        terms = rows.index_select(0, source) * weight.to(rows.dtype)
        return rows.new_zeros(self.index.shape[1], rows.shape[1]).index_add(0, into, terms).T


def padded_rows(owner: np.ndarray) -> SparseSum:
    """Each owner's entries in turn, with zeros up to the most that any has."""
    own = [np.flatnonzero(owner == k).tolist() for k in range(owner.max() + 1)]
    width = max(map(len, own))
    return SparseSum([dict.fromkeys(entries[k : k + 1], 1) for entries in own for k in range(width)])
