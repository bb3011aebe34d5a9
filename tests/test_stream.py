import numba
import numpy as np
import pytest
from scipy import stats

from hpcic.kernel import stream

u64 = np.uint64


@numba.njit
def philox(key, a, b, c, d):
    return stream.philox(key, a, b, c, d)


@numba.njit
def bytes_both_ways(key, step, count):
    words = np.zeros(count // 8, np.uint64)
    stream.fill(key, step, stream.COARSE, words)
    return words.view(np.uint8), [stream.byte(key, step, stream.COARSE, n) for n in range(count)]


@numba.njit
def logs(values):
    return np.array([stream.log(x) for x in values])


@numba.njit
def betas(key, count, coupling):
    coarse = [stream.byte(key, 0, stream.COARSE, n) for n in range(count)]
    return np.array([stream.bond_beta(key, 0, u64(n), coarse[n], coupling) for n in range(count)])


@pytest.mark.parametrize(
    ("key", "counter", "answer"),
    [  # the known answers of Random123
        ("0 0", "0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 2, "ffffffff " * 4, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "a4093822 299f31d0",
            "243f6a88 85a308d3 13198a2e 03707344",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_the_known_answers(key, counter, answer):
    low, high = (int(word, 16) for word in key.split())
    words = philox(u64(low | high << 32), *(u64(int(word, 16)) for word in counter.split()))
    assert " ".join(f"{word:08x}" for word in words) == answer


def test_bulk_bytes_are_the_single_ones_and_late_steps_do_not_repeat_early_ones():
    bulk, single = bytes_both_ways(u64(7), 2**32 + 5, 1024)
    assert bulk.tolist() == single
    assert bytes_both_ways(u64(7), 5, 1024)[1] != single


def test_logarithm_is_accurate():
    x = np.concatenate([np.geomspace(2.0**-41, 1, 5000), 1 - np.geomspace(2.0**-41, 0.5, 5000)])
    np.testing.assert_allclose(logs(x), np.log(x), rtol=1e-15)


def test_bond_betas_are_exponential_with_rate_2j():
    assert stats.kstest(betas(u64(1), 200_000, 1.7), stats.expon(scale=1 / 3.4).cdf).pvalue > 1e-3


def test_every_part_of_the_identity_changes_the_key():
    identities = [("a", "ic", "", 1), ("b", "ic", "", 1), ("a", "sw", "", 1), ("a", "ic", "", 2)]
    identities.append(("a", "sw", 0.4, 1))
    assert len({stream.stream_key(*identity) for identity in identities}) == len(identities)
