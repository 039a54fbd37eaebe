"""Linear expressions, against the same algebra on dense matrices."""

import numpy as np
import pytest

from diffsplit.control.model.rows import Rows, gram, in_each_period, rises, stacked

COLUMNS = 7


def dense(rows, columns=COLUMNS):
    matrix = np.zeros((len(rows), columns))
    np.add.at(matrix, (np.arange(len(rows))[:, None], rows.columns), rows.weights)
    return matrix


@pytest.fixture(params=range(3))
def drawn(request):
    """Rows that name some columns twice."""
    random = np.random.default_rng(request.param)

    def draw(rows, terms, columns=COLUMNS):
        return Rows(random.integers(0, columns, (rows, terms)), random.normal(size=(rows, terms)))

    return draw


def test_sums_scalings_and_products(drawn):
    a, b, left = drawn(6, 4), drawn(6, 2), drawn(3, 5, 6)
    factors, x = np.arange(1.0, 7).reshape(2, 3), np.arange(COLUMNS) - 2.5
    scaled = factors.reshape(-1, 1)
    expected = dense(left, 6) @ (scaled * dense(a) - dense(b)[::-1] / scaled)
    found = left @ (factors * a - b[::-1] / factors)
    np.testing.assert_allclose(dense(found), expected, atol=1e-12)
    np.testing.assert_allclose(found @ x, expected @ x, atol=1e-12)


def test_matrices_for_the_solver(drawn):
    parts = [drawn(4, 3), drawn(0, 1), drawn(2, 9)]
    whole = np.vstack([dense(part) for part in parts])
    np.testing.assert_allclose(stacked(parts, COLUMNS).toarray(), whole, atol=1e-12)
    np.testing.assert_allclose(gram(parts, COLUMNS).toarray(), whole.T @ whole, atol=1e-12)


def test_operations_by_period(drawn):
    values, matrix = drawn(6, 2), np.array([[0.0, 2.0], [0.0, 0.0], [3.0, -1.0]])
    by_product = dense(values).reshape(2, 3, COLUMNS)
    each = np.kron(matrix, np.eye(3)) @ dense(values)
    np.testing.assert_allclose(dense(in_each_period(matrix, 3) @ values), each, atol=1e-12)
    risen = np.diff(by_product, axis=1, prepend=0).reshape(6, COLUMNS)
    np.testing.assert_allclose(dense(rises(values, 3)), risen, atol=1e-12)
