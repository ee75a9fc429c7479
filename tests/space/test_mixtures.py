import itertools
from math import comb

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from jaxpi import Mixture
from jaxpi.space.listing import listing_of
from jaxpi.space.sampling import refine, sample
from jaxpi.space.space import Space

ELEMENTS = list("ABCDEFGHIJKL")


@st.composite
def recipes(draw):
    """Limits in tenths, how many parts may be present, and every mixture, listed plainly."""
    ends = st.tuples(st.sampled_from([0, 0, 0, 1, 3]), st.sampled_from([0, 3, 4, 7, 10, 10]))
    limits = draw(st.lists(ends.filter(lambda e: e[0] <= e[1]), min_size=2, max_size=5))
    at_most = draw(st.integers(1, len(limits)))
    falling = itertools.product(*(range(high, low - 1, -1) for low, high in limits))
    tenths = [row for row in falling if sum(row) == 10 and np.count_nonzero(row) <= at_most]
    return np.array(limits) / 10, at_most, np.array(tenths) / 10


def mixture(limits, at_most, step):
    parts = ELEMENTS[: len(limits)]
    return Mixture(parts, step=step, at_most=at_most, limits=dict(zip(parts, limits, strict=True)))


@settings(max_examples=80)
@given(recipes())
def test_the_listing_is_every_mixture_in_order(recipe):
    limits, at_most, expected = recipe
    if not len(expected):
        with pytest.raises(ValueError, match="No mixture"):
            mixture(limits, at_most, 0.1)
        return
    listing = listing_of({"m": mixture(limits, at_most, 0.1)})
    np.testing.assert_array_equal(listing.fetch(), expected)
    some = np.random.default_rng(0).permutation(len(expected))[:3]
    np.testing.assert_array_equal(listing[some].fetch(), expected[some])


@settings(max_examples=40)
@given(recipes(), st.sampled_from([None, 0.002]))
def test_samples_and_their_neighbours_obey_the_mixture(recipe, step):
    limits, at_most, listed = recipe
    assume(len(listed))
    space, rng = Space({"m": mixture(limits, at_most, step)}), np.random.default_rng(0)

    def any_of(table, top):
        return rng.permutation(len(table))[:top]

    x = space.table(refine(space, sample(space, rng), any_of, rng, thinned=False)).to_numpy()
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-12)
    assert ((limits[:, 0] <= x) & (x <= limits[:, 1])).all()
    assert np.count_nonzero(x, axis=1).max() <= at_most
    assert step is None or (x == x.round(3)).all()


def test_samples_cover_corners_edges_and_the_middle():
    space = Space({"m": Mixture(ELEMENTS, total=100)})
    x = space.table(sample(space, np.random.default_rng(0))).to_numpy()
    present = np.count_nonzero(x, axis=1)
    assert set(present) == set(range(1, 13)) and (x == 100).any(axis=0).all()
    # On a simplex, a uniform share has a beta distribution.
    assert x[present == 12].std() / 100 == pytest.approx((11 / (144 * 13)) ** 0.5, rel=0.03)


def test_a_large_count_is_that_of_the_formula():
    listing = listing_of({"m": Mixture(ELEMENTS, step=0.02, at_most=6)})
    assert len(listing) == sum(comb(12, k) * comb(49, k - 1) for k in range(1, 7))
    assert listing[-1:].fetch().to_numpy().tolist() == [[0] * 11 + [1]]


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ("AB", {}, "two or more distinct"),
        (["A", "A", "B"], {}, "two or more distinct"),
        (["A", "B"], {"step": 0.3}, "cannot add up"),
        (["A", "B"], {"at_most": 0}, "at_most"),
        (["Fe", "B"], {"limits": {"fe": (0, 1)}}, "Did you mean 'Fe'"),
        (["A", "B"], {"limits": {"A": (0.11, 0.19)}, "step": 0.1}, "limits on 'A'"),
        (["A", "B"], {"limits": dict.fromkeys("AB", (0.6, 1))}, "lower limits add up"),
        (["A", "B"], {"limits": dict.fromkeys("AB", (0, 0.6)), "at_most": 1}, "at_most=1"),
    ],
)
def test_an_impossible_mixture_says_why(parts, options, message):
    with pytest.raises(ValueError, match=message):
        Mixture(parts, **options)
