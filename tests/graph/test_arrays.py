"""These tests cover NumPy's side of the operations on arrays, and its threads."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from ptn_jax.numerics import arrays, threads


@pytest.mark.parametrize("size", [1, 48, 49, 301])
def test_the_inverse_cholesky_factor_whitens_its_matrix(size):
    rows = np.random.default_rng(0).standard_normal((size, 2 * size))
    root = arrays.inverse_cholesky(rows @ rows.T)
    np.testing.assert_allclose(root @ rows @ rows.T @ root.T, np.eye(size), atol=1e-9)
    np.testing.assert_array_equal(root, np.tril(root))


@pytest.mark.parametrize("size", [1, 7, 20, 50])
def test_blocks_within_blocks_give_the_whole(size):
    rows = np.arange(60.0).reshape(20, 3)
    actual = arrays.in_blocks(lambda block: arrays.in_blocks(np.sqrt, block, 2), rows, size)
    np.testing.assert_array_equal(actual, np.sqrt(rows))


@pytest.mark.parametrize("at_once", [1, 20, 10**6])
def test_blocks_of_points_give_the_whole(at_once, monkeypatch):
    monkeypatch.setattr(arrays, "_SCORES_AT_ONCE", at_once)
    scores, factors = np.arange(60.0).reshape(3, 20), np.arange(20.0)
    actual = arrays.by_points(lambda block, factors: block.cumsum(0) * factors, scores, factors)
    np.testing.assert_array_equal(actual, scores.cumsum(0) * factors)


def test_the_callers_threads_are_given_back_after_an_error():
    before = [pool["num_threads"] for pool in threadpool_info()]
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda number: 1 / number, range(5))
    assert [pool["num_threads"] for pool in threadpool_info()] == before
    assert threads.in_threads(abs, [-2, -1]) == [2, 1]


def test_the_holder_of_the_cores_uses_them_and_another_thread_waits_for_nothing():
    def users():
        return set(threads.in_threads(lambda _: threading.get_ident(), range(4)))

    with threads.holding_cores(), ThreadPoolExecutor(1) as other:
        assert threading.get_ident() not in users()
        assert other.submit(users).result(30) == {other.submit(threading.get_ident).result()}


def test_a_forked_process_gets_threads_of_its_own():
    program = """
import multiprocessing
from ptn_jax.numerics.threads import in_threads
in_threads(abs, range(-50, 0))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(in_threads, (abs, [-2, -1])).get(30))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[2, 1]\n"
