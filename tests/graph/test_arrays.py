"""NumPy's side of the operations on arrays, and its threads."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from ptn_jax.graph import arrays, threads


@pytest.mark.parametrize("size", [1, 48, 49, 301])
def test_the_inverse_cholesky_factor_whitens_its_matrix(size):
    rows = np.random.default_rng(0).standard_normal((size, 2 * size))
    root = arrays.inverse_cholesky(rows @ rows.T)
    np.testing.assert_allclose(root @ rows @ rows.T @ root.T, np.eye(size), atol=1e-9)
    np.testing.assert_array_equal(root, np.tril(root))


@pytest.mark.parametrize("size", [1, 7, 20, 50])
def test_blocks_within_blocks_give_the_whole(size):
    rows = np.arange(60.0).reshape(20, 3)
    found = arrays.in_blocks(lambda block: arrays.in_blocks(np.sqrt, block, 2), rows, size)
    np.testing.assert_array_equal(found, np.sqrt(rows))


def test_the_callers_threads_are_given_back_after_an_error():
    before = [pool["num_threads"] for pool in threadpool_info()]
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda number: 1 / number, range(5))
    assert [pool["num_threads"] for pool in threadpool_info()] == before
    assert threads.in_threads(abs, [-2, -1]) == [2, 1]
