import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simstudy.kernels.linalg import inverse


@given(seed=st.integers(0, 10**6), size=st.integers(1, 7))
def test_inverse_matches_numpy_whatever_the_units(seed, size):
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(3, size, size))
    matrices += matrices.swapaxes(1, 2)  # symmetric, and as a rule indefinite
    units = np.outer(*[10.0 ** rng.uniform(-40, 40, size)] * 2)
    np.testing.assert_allclose(inverse(matrices * units) * units, np.linalg.inv(matrices), rtol=1e-6, atol=1e-9)


def test_a_singular_matrix_spoils_only_itself():
    found = inverse(np.array([[[1.0, 2], [2, 4]], [[0, 2], [2, 0]]]))
    assert np.isnan(found[0]).all()
    np.testing.assert_array_equal(found[1], [[0, 0.5], [0.5, 0]])
