"""A template applied to new data: ``fixed``."""

import numpy as np
import pytest
from planted import (
    eeg_info,
    epochs_of,
    full,
    mixed_info,
    model_of,
    planted,
    unit_scales,
)

import mne_tensor as mt

BOTH = ["channel", "time"]


def studies(info=None):
    """Return a template, and other trials in which its last component is the largest."""
    info = info or eeg_info()
    data, factors = planted((12, info["nchan"], 30), noise=0.02)
    scales = unit_scales(info)[:, None]
    template = mt.decompose(epochs_of(scales * data, info), 3)
    rng = np.random.default_rng(1)
    loadings = rng.normal(-1, 1, (20, 3)) * [1, 2, 3]
    profiles = [template.factors[mode] for mode in BOTH]
    new = full(template.weights / 3, [loadings, *profiles])
    new += 0.05 * scales * rng.standard_normal(new.shape)
    return template, epochs_of(new, info), loadings


def assert_kept(dec, template, modes):
    assert dec.settings["fixed"] == modes
    for mode in modes:
        np.testing.assert_allclose(
            dec.factors[mode], template.factors[mode], atol=1e-10
        )


@pytest.mark.parametrize("fixed", [["channel"], ["time"], BOTH], ids="+".join)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_init": 3},
        {"solver": "apg"},
        {"loss": "huber"},
        {"graph": "montage", "smoothness": 0.1},
        {"mask": np.arange(16)[:, None] != 3},
        {"normalize": mt.Normalization(whiten=True)},
        {"max_shift": 0.002, "normalize": mt.Normalization(), "tol": 1e-3},
    ],
    ids=lambda options: "-".join(options),
)
def test_fixed_modes_stay_and_the_loadings_are_found(fixed, options):
    template, epochs, loadings = studies()
    dec = mt.decompose(epochs, 3, init=template, fixed=fixed, rng=0, **options)
    assert_kept(dec, template, fixed)
    cosines = np.vecdot(dec.factors["epoch"].T, loadings.T) / np.linalg.norm(
        loadings, axis=0
    )
    assert (cosines if fixed == BOTH else np.abs(cosines)).min() > 0.97


def test_one_free_mode_is_least_squares():
    template, epochs, _ = studies()
    dec = mt.decompose(epochs, 3, init=template, fixed=BOTH, ridge=0)
    design = np.einsum("cr,tr->ctr", *(template.factors[m] for m in BOTH)).reshape(
        -1, 3
    )
    expected = np.linalg.lstsq(design, epochs.get_data().reshape(20, -1).T)[0].T
    np.testing.assert_allclose(dec.weights * dec.factors["epoch"], expected, rtol=1e-7)


def test_channels_of_several_types_are_matched_by_name():
    template, epochs, _ = studies(mixed_info())
    epochs.reorder_channels(epochs.ch_names[::-1])
    dec = mt.decompose(epochs, 3, init=template, fixed="channel")
    np.testing.assert_allclose(
        dec.factors["channel"][::-1], template.factors["channel"]
    )


def test_a_template_of_trials_fits_a_group_and_chooses_a_smoothness():
    template, epochs, _ = studies()
    group = [epochs[k::5].average() for k in range(5)]
    dec = mt.decompose(
        group, 3, init=template, fixed="time", graph="montage", smoothness="cv", rng=0
    )
    assert_kept(dec, template, ["time"])
    assert mt.congruence(dec, template, modes=["channel"]) > 0.99


@pytest.mark.parametrize("options", [{"loss": "kl"}, {"loss": "is"}, {"nonneg": True}])
def test_a_cp_tensor_keeps_its_zeros(options):
    _, factors = planted(nonneg=True)
    factors[1][:3, 0] = 0
    data = full(np.array([1.0, 2, 3]), factors)
    init = (None, [np.ones((5, 3)), factors[1], np.ones((14, 3))])
    dec = mt.decompose(data, 3, init=init, fixed="mode1", verbose="error", **options)
    unit = factors[1] / np.linalg.norm(factors[1], axis=0)
    np.testing.assert_allclose(dec.factors["mode1"], unit, rtol=1e-12)
    assert np.linalg.norm(model_of(dec) - data) < 0.02 * np.linalg.norm(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": "svd"}, "Pass the template as init"),
        ({"fixed": ["epoch", *BOTH]}, "nothing is left to fit"),
        ({"fixed": "epoch"}, r"shape \(20, 3\)"),
        ({"rank": 2}, "template's rank"),
        ({"nonneg": "time"}, "both fixed and nonneg"),
        ({"unimodal": "time"}, "both fixed and unimodal"),
    ],
)
def test_refusals(options, message):
    template, epochs, _ = studies()
    with pytest.raises(ValueError, match=message):
        mt.decompose(epochs, **{"rank": 3, "init": template, "fixed": BOTH} | options)


def test_other_times_are_refused_and_another_normalisation_is_named():
    template, epochs, _ = studies()
    with pytest.raises(ValueError, match="time axes differ"):
        mt.decompose(epochs.copy().shift_time(0.1), 3, init=template, fixed="time")
    with pytest.warns(RuntimeWarning, match="template was fitted with normalize=None"):
        steps = mt.Normalization(center="time")
        mt.decompose(epochs, 3, init=template, fixed="time", normalize=steps)


def test_another_reference_is_named_and_another_unit_is_harmless():
    template, epochs, _ = studies()
    options = {"init": template, "fixed": BOTH}
    in_microvolts = epochs.copy().apply_function(lambda x: 1e6 * x)
    assert_kept(mt.decompose(in_microvolts, 3, **options), template, BOTH)
    epochs.set_eeg_reference()
    with pytest.warns(RuntimeWarning, match="reference differs"):
        mt.decompose(epochs, 3, **options)
    mt.decompose(epochs, 3, on_mismatch="ignore", **options)
