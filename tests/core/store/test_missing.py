"""The model's part in the gaps, against the dense product."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import full

from mne_tensor.core.model import Model
from mne_tensor.core.store.missing import Gaps

SHAPE = (7, 6, 5, 8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.tuples(*[st.booleans()] * 4).filter(any), st.integers(1, 3), st.integers(0, 1)
)
def test_the_gaps_product_against_the_dense_one(varying, split, side):
    rng = np.random.default_rng(0)
    mask = rng.random(np.where(varying, SHAPE, 1)) > 0.4
    model = Model.from_factors([rng.normal(size=(3, n)) for n in SHAPE])
    hidden = full(model.weights, [f.T for f in model.factors]) * ~mask
    sides = ["abcd"[:split], "abcd"[split:]]
    operand = [rng.normal(size=(2, SHAPE["abcd".index(m)])) for m in sides[1 - side]]
    formula = f"abcd,{','.join('k' + m for m in sides[1 - side])}->k{sides[side]}"
    found = Gaps(mask, SHAPE, split).product(side, operand, model, np.float64)
    assert_allclose(found, np.einsum(formula, hidden, *operand), atol=1e-10)
