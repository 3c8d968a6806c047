import numpy as np
from scipy import stats

from simstudy.streams import Streams


def test_uniforms_are_those_of_numpys_generator():
    streams = Streams.keyed(7, "a", replications=[0, 5, 10**9])
    for row, draws in enumerate(streams.uniform(100)):
        words = streams.generator(row).bit_generator.random_raw(100)
        np.testing.assert_array_equal(draws, ((words >> 12) + 0.5) * 2.0**-52)


def test_normals_are_the_box_muller_transform_of_the_uniforms():
    streams = Streams.keyed(7, replications=range(3))
    u, v = np.moveaxis(streams.uniform(1280).reshape(3, -1, 2, 32), 2, 0)
    radius, angle = np.sqrt(-2 * np.log(u)), 2 * np.pi * (v - 0.5)
    plain = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=2).reshape(3, -1)
    np.testing.assert_allclose(streams.normal(1250), plain[:, :1250], atol=1e-14)


def test_a_stream_depends_on_its_labels_and_number_alone():
    many = Streams.keyed(1, "s", 100, replications=range(70)).normal(50)
    np.testing.assert_array_equal(Streams.keyed(1, "s", np.int32(100), replications=69).normal(50)[0], many[69])


def test_neighbouring_streams_are_unrelated():
    keys = [(1, "ab", "c"), (1, "a", "bc"), (2, "ab", "c"), (1, "ab", "c", "weights")]
    draws = np.array([Streams.keyed(*key, replications=range(20_000)).uniform(2) for key in keys])
    first = draws[:, :, 0]
    pairs = np.vstack([first[:, 1:], first[0, :-1], draws[0, 1:, 1]])
    assert np.abs(np.corrcoef(pairs) - np.eye(6)).max() < 4 / np.sqrt(20_000)
    assert stats.kstest(first.ravel(), "uniform").pvalue > 1e-3
