import numpy as np
import pytest
from sklearn.manifold import TSNE, trustworthiness

from ptn_jax.labeling.outputs.tsne import positions
from tests.made_up import blobs


def test_the_map_keeps_neighbours_as_well_as_scikit_learns():
    points, _ = blobs([40] * 6, noise=1)
    peer = TSNE(random_state=0).fit_transform(points)
    assert trustworthiness(points, positions(points)) > trustworthiness(points, peer) - 0.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [2, 11, 30, 200])
@pytest.mark.parametrize("distinct", [1, 2, 200])
@pytest.mark.parametrize("width", [1, 8])
def test_few_or_repeated_points_stay_on_the_map(count, distinct, width):
    points = np.random.default_rng(0).normal(size=(distinct, width))[np.arange(count) % distinct]
    flat = positions(points)
    assert flat.shape == (count, 2)
    assert flat.min() == 0
    assert flat.max() == (distinct > 1)
