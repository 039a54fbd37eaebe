"""Linear expressions in a programme's variables, each of which names only a few of them.

A step of the optimiser builds about a hundred. SciPy's sparse arrays check their structure after
every operation, which on a line of usual size took twice as long as solving the programme.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from diffsplit.parameters import HostArray


@dataclasses.dataclass(frozen=True, slots=True)
class Rows:
    """A matrix with equally many terms in each row. Terms may repeat a column, or weigh nothing.

    `factors * rows` and `rows / divisors` scale each row, by the values flattened.
    """

    columns: Int[np.ndarray, "rows terms"]
    weights: Float[np.ndarray, "rows terms"]

    __array_ufunc__ = None  # so that NumPy leaves `array * rows` to this class

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(self.columns[index], self.weights[index])

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.columns, other.columns], axis=1),
            np.concatenate([self.weights, other.weights], axis=1),
        )

    def __neg__(self) -> "Rows":
        return Rows(self.columns, -self.weights)

    def __sub__(self, other: "Rows") -> "Rows":
        return self + -other

    def __rmul__(self, factors: Any) -> "Rows":
        return Rows(self.columns, self.weights * np.asarray(factors).reshape(-1, 1))

    def __truediv__(self, divisors: Any) -> "Rows":
        return self.__rmul__(1 / divisors)

    @overload
    def __matmul__(self, other: "Rows") -> "Rows": ...
    @overload
    def __matmul__(self, other: HostArray) -> HostArray: ...
    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Rows):
            return np.einsum("ij,ij...->i...", self.weights, other[self.columns])
        shape = len(self), self.columns.shape[1] * other.columns.shape[1]
        weights = self.weights[..., None] * other.weights[self.columns]
        return Rows(other.columns[self.columns].reshape(shape), weights.reshape(shape))


def picking(columns: Any, weights: Any = 1.0) -> Rows:
    """A row for each of `columns`, which takes that one alone."""
    columns = np.asarray(columns)
    return Rows(columns.reshape(-1, 1), (weights * np.ones(columns.shape)).reshape(-1, 1))


@functools.lru_cache(maxsize=16)
def earlier(rows: int, periods: int) -> Rows:
    """The matrix that takes each value to the next period, and leaves 0 in the first."""
    index = np.arange(rows * periods)
    follows = index % periods > 0
    return picking(index - follows, follows)


def rises(closing: Rows, periods: int) -> Rows:
    """Each value less that of the period before."""
    return closing - earlier(len(closing) // periods, periods) @ closing


def in_each_period(matrix: HostArray, periods: int) -> Rows:
    """The matrix that applies `matrix` to each period's values."""
    terms = np.count_nonzero(matrix, axis=1).max()
    taken = np.argsort(matrix == 0, axis=1, kind="stable")[:, :terms]
    columns = taken[:, None] * periods + np.arange(periods)[:, None]
    weights = np.take_along_axis(matrix, taken, axis=1).repeat(periods, axis=0)
    return Rows(columns.reshape(weights.shape), weights)


def stacked(parts: Sequence[Rows], columns: int) -> Any:
    """SciPy's compressed matrix of the rows of all `parts`."""
    terms = np.repeat([part.columns.shape[1] for part in parts], [len(part) for part in parts])
    return _compressed(
        np.repeat(np.arange(len(terms)), terms),
        np.concatenate([part.columns.ravel() for part in parts]),
        np.concatenate([part.weights.ravel() for part in parts]),
        (len(terms), columns),
    )


def gram(parts: Sequence[Rows], columns: int) -> Any:
    """SciPy's compressed matrix of AᵀA, where A has the rows of all `parts`."""
    pairs = [
        (
            part.columns.repeat(part.columns.shape[1]),
            np.tile(part.columns, part.columns.shape[1]).ravel(),
            (part.weights[:, :, None] * part.weights[:, None]).ravel(),
        )
        for part in parts
    ]
    rows, others, weights = map(np.concatenate, zip(*pairs, strict=True))
    return _compressed(rows, others, weights, (columns, columns))


def _compressed(rows: Any, columns: Any, weights: HostArray, shape: tuple[int, int]) -> Any:
    """Terms in one place are summed here, in a third of the time that SciPy takes."""
    places, which = np.unique(columns * max(shape[0], 1) + rows, return_inverse=True)
    sums = np.bincount(which, weights)
    columns, rows = np.divmod(places[sums != 0], max(shape[0], 1))
    starts = np.searchsorted(columns, np.arange(shape[1] + 1))
    parts = sums[sums != 0].astype(float), rows.astype(np.int32), starts.astype(np.int32)
    return sparse.csc_matrix(parts, shape)
