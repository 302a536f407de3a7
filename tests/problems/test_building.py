import numpy as np
import pytest
from scipy import stats

from mdpbench.problems import building


@pytest.mark.parametrize("mean", [0, 1e-9, 0.5, 1, 3.99, 25, 11_000])
def test_poisson(mean):
    chances = building.poisson(mean)
    expected = stats.poisson.pmf(np.arange(len(chances)), mean)
    np.testing.assert_allclose(chances, expected, rtol=1e-9, atol=1e-300)
    assert stats.poisson.sf(len(chances) - 1, mean) < 1e-80


def test_log():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 999), np.linspace(0.5, 2, 9999), [1 + 1e-15]])
    np.testing.assert_allclose(building.log(x), np.log(x), rtol=1e-15)


def test_sin():
    x = np.linspace(0, 2 * np.pi, 9999)
    np.testing.assert_allclose(building.sin(x), np.sin(x), rtol=0, atol=2e-15)
