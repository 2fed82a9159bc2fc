"""Contiguous storage for long vectors, one to a row, that grows as it fills."""

import numpy as np


class Rows:
    """Up to ``limit`` rows of ``size`` entries. Hold no view of ``data`` across `reserve`."""

    def __init__(self, size: int, dtype: np.dtype, limit: int) -> None:
        self.data = np.empty((0, size), dtype)
        self.limit = limit

    def reserve(self, count: int) -> None:
        held, size = self.data.shape
        if count <= held:
            return
        shape = (max(count, min(held + held // 8 + 4, self.limit)), size)
        if self.data.size:
            if not self.data.flags.owndata:
                # As after unpickling.
                self.data = self.data.copy()
            # The allocator remaps the pages, so the old and new blocks never exist together.
            self.data.resize(shape, refcheck=False)
        else:
            self.data = np.empty(shape, self.data.dtype)

    def shrink(self, count: int) -> None:
        """Keep the first ``count`` rows, and a few more, since growing again costs page faults."""
        if 2 * count < len(self.data):
            self.data = self.data[:count].copy()


def enlarged(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """A small matrix, padded with zeros to at least the given shape."""
    old_rows, old_columns = matrix.shape
    if rows <= old_rows and columns <= old_columns:
        return matrix
    new_rows = old_rows if rows <= old_rows else rows + rows // 4 + 8
    new_columns = old_columns if columns <= old_columns else columns + columns // 4 + 8
    larger = np.zeros((new_rows, new_columns), matrix.dtype)
    larger[:old_rows, :old_columns] = matrix
    return larger


def lengthened(vector: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate((vector, np.zeros(size - len(vector), vector.dtype)))
