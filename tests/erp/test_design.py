"""What trials may differ by."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted_effects import (
    COMMON,
    EFFECT,
    SLOPE,
    share,
    trials,
)

import mne_tensor as mt


def test_metadata_columns_of_both_kinds(tmp_path):
    rng = np.random.default_rng(0)
    hand, rt = rng.choice(["left", "right"], 200), rng.normal(0.5, 0.1, 200)
    signal = 2 * COMMON + np.multiply.outer(hand == "right", EFFECT)
    signal = signal + np.multiply.outer(7 * (rt - 0.5), SLOPE)
    rt[3] = np.nan
    epochs = trials(signal, np.zeros(200, int), hand=hand, rt=rt)
    model = mt.fit_erp(epochs, by=["hand", "rt"])
    clean = 1e6 * model.denoise(epochs).get_data()
    design = np.column_stack([np.ones(200), hand == "right", np.nan_to_num(rt - 0.5)])
    _, by_hand, by_rt = np.tensordot(np.linalg.pinv(design), clean, 1)
    assert 0.75 < share(by_hand, EFFECT) < 1.2 and abs(share(by_hand, SLOPE)) < 0.2
    assert 0.75 < share(by_rt, 7 * SLOPE) < 1.2 and abs(share(by_rt, 7 * EFFECT)) < 0.2
    assert model.by == ["hand", "rt"] and "by hand, rt" in repr(model)
    back = mt.read_erp_model(model.save(tmp_path / "m.h5") and tmp_path / "m.h5")
    assert_allclose(1e6 * back.denoise(epochs[5:9]).get_data(), clean[5:9], atol=1e-9)
    pd.testing.assert_frame_equal(back.amplitudes(epochs), model.amplitudes(epochs))


def test_designs_that_cannot_be_fitted():
    codes = np.arange(20) % 2
    epochs = trials(
        3 * COMMON, codes, name=list("abcdefghijklmnopqrst"), x=np.arange(20)
    )
    epochs.metadata["twice"] = 2 * epochs.metadata["x"]
    for by, message in (
        ("conditon", "did you mean 'condition'"),
        ("name", "a single trial in a"),
        (["x", "twice"], "follow from each other"),
    ):
        with pytest.raises(ValueError, match=message):
            mt.denoise(epochs, by=by)
    with pytest.raises(ValueError, match="neither target"):
        mt.denoise(epochs, by="condition", target="a")
    with pytest.raises(ValueError, match="knows a, b, but not c"):
        mt.fit_erp(epochs, by="condition").denoise(trials(3 * COMMON, np.arange(9) % 3))
