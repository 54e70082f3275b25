"""Members with different channels."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info, planted_tfr
from planted_groups import waves

import mne_tensor as mt
from mne_tensor.tensors.groups.caps import warn_of_confounded_caps

INFO = eeg_info("biosemi64")
NAMES = INFO.ch_names
POINTS = np.array([channel["loc"][:3] for channel in INFO["chs"]])
MAPS = np.exp(POINTS @ np.array([[0, 15, 10], [10, -12, 8]]).T)
MAPS -= MAPS.mean(axis=0)


def whole(count=8):
    rng = np.random.default_rng(0)
    return [
        mne.EvokedArray(1e-6 * MAPS * rng.normal(2, 1, 2) @ waves().T, INFO, -0.1)
        for _ in range(count)
    ]


def halves():
    return [
        e.pick(NAMES[n % 2 :: 2]).set_eeg_reference() for n, e in enumerate(whole())
    ]


def in_order(tensor):
    return tensor.data[:, [tensor.coords["channel"].index(name) for name in NAMES]]


def test_caps_without_a_shared_channel_give_what_splines_give_by_hand(tmp_path):
    by_hand = whole()
    for n, evoked in enumerate(by_hand):
        evoked.info["bads"] = NAMES[1 - n % 2 :: 2]
        evoked.interpolate_bads().set_eeg_reference()
    expected, group = np.array([e.data for e in by_hand]), halves()
    tensor = mt.as_tensor(group, channels="all", individual="condition")
    assert_allclose(in_order(tensor), expected, atol=1e-3 * expected.max())
    assert tensor.mask is None and group[0].ch_names == NAMES[::2]
    assert list(tensor.labels.metadata["channel_set"]) == ["cap 1", "cap 2"] * 4

    mt.decompose(tensor, 2, ridge=0).save(tmp_path / "d.h5")
    dec = mt.read_decomposition(tmp_path / "d.h5")
    assert dec.labels.caps.made_up["1"] == NAMES[::2]
    loadings = dec.factors["observation"] * dec.weights
    assert_allclose(dec.transform(group), loadings, rtol=1e-3)
    assert_allclose(np.ravel(dec.transform(group[1])), loadings[1], rtol=1e-3)
    assert dec.reconstruct(group)[0].data.shape == (64, 60)
    with pytest.raises(ValueError, match="another reference"):
        dec.apply(group, exclude=[0])
    assert mt.bootstrap(group, dec, n=3, verbose="error").congruence.shape == (3, 2)
    with pytest.warns(RuntimeWarning, match="'site' is confounded with the cap"):
        mt.compare_conditions(dec.to_data_frame().assign(site=["u", "v"] * 4), "site")
    with pytest.raises(ValueError, match="channels='all'"):
        mt.as_tensor(group)
    with pytest.raises(ValueError, match="No channel is common"):
        mt.as_tensor(group, channels="common")


def test_common_channels_get_one_reference_only_if_they_had_their_own():
    front, back = whole(2)
    expected = np.array([front.data[20:40], back.data[20:40]])
    group = [front.pick(NAMES[:40]), back.pick(NAMES[20:])]
    assert_allclose(mt.as_tensor(group, channels="common").data, expected)
    back.rename_channels(lambda name: f"EEG {name.upper()}-Ref")
    found = mt.as_tensor([e.set_eeg_reference() for e in group], channels="common")
    assert_allclose(
        found.data, expected - expected.mean(axis=1, keepdims=True), atol=1e-18
    )


def test_many_bad_channels_are_warned_of_and_mended():
    group, truth = whole(), np.array([e.data for e in whole()])
    for n, evoked in enumerate(group):
        order = np.argsort(POINTS[:, 1] * (-1) ** n)
        evoked.info["bads"] = [NAMES[i] for i in order[: 20 if n else 2]]
        evoked.set_eeg_reference()
        evoked.data[order[:2]] = np.nan
    with pytest.warns(RuntimeWarning, match="Many channels are bad.*channels='all'"):
        mt.as_tensor(group, individual="condition")
    tensor = mt.as_tensor(group, channels="all")
    assert (~tensor.mask).sum(axis=(1, 2)).tolist() == [2, *[0] * 7]
    assert np.linalg.norm(tensor.data - truth) < 0.1 * np.linalg.norm(truth)


def test_equal_names_at_other_places_are_not_one_channel():
    group = halves()[:2]
    group[1].reorder_channels(group[1].ch_names[::-1])
    expected = mt.as_tensor(group, channels="all").data[1, :32]
    for evoked in group:
        evoked.rename_channels(
            {name: f"E{n}" for n, name in enumerate(evoked.ch_names)}
        )
    found = mt.as_tensor(group, channels="all").data[1]
    assert (
        np.corrcoef(found.ravel(), (expected - expected.mean(0)).ravel())[0, 1] > 0.999
    )
    with pytest.raises(ValueError, match="elsewhere"):
        mt.as_tensor(group, channels="common")


def test_power_is_masked_and_needs_shared_channels():
    tfr = planted_tfr()[0].average()
    names = tfr.ch_names
    tensor = mt.as_tensor([tfr.copy().pick(names[3:]), tfr], channels="all")
    assert tensor.coords["channel"] == names[3:] + names[:3]
    assert tensor.mask[..., 0, 0].tolist() == [[True] * 13 + [False] * 3, [True] * 16]
    assert_allclose(tensor.data[0, :13], tensor.data[1, :13])
    with pytest.raises(ValueError, match="share no channel"):
        mt.as_tensor([tfr.copy().pick(names[n::2]) for n in (0, 1)], channels="all")


def test_a_factor_that_goes_with_the_cap_is_named():
    table = pd.DataFrame(
        {"subject": np.repeat(range(12), 2), "condition": ["a", "b"] * 12}
    )
    table["channel_set"] = np.where(table["subject"] < 6, "cap 1", "cap 2")
    table["sex"], table["group"] = table["subject"] % 2, table["subject"] < 5
    warn_of_confounded_caps(table, ["condition", "sex"])
    for factor in ("group", "subject"):
        with pytest.warns(RuntimeWarning, match=f"'{factor}' is confounded"):
            warn_of_confounded_caps(table, [factor])
