"""A sparse matrix of checks on a torch device."""

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from neuralbp.bp.kernels.layout import rows_of


def index_tensor(indices: np.ndarray) -> Tensor:
    return torch.from_numpy(indices.astype(np.int64))


class TorchRows(torch.nn.Module):
    row: Tensor
    slot: Tensor

    def __init__(self, matrix: csr_array) -> None:
        super().__init__()
        self.count = int(matrix.shape[0])
        row = np.repeat(np.arange(self.count), np.diff(matrix.indptr))
        self.register_buffer("row", index_tensor(row), persistent=False)
        self.register_buffer("slot", index_tensor(rows_of(matrix).slot), persistent=False)

    def sums(self, by_slot: Tensor) -> Tensor:
        """(..., rows, shots) sums of (..., slots, shots) values."""
        total = by_slot.new_zeros(*by_slot.shape[:-2], self.count, by_slot.shape[-1])
        return total.index_add(-2, self.row, by_slot.index_select(-2, self.slot))

    def odd(self, by_slot: Tensor) -> Tensor:
        return self.sums(by_slot.float()) % 2 == 1
