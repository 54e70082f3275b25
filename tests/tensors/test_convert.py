"""MNE objects in, and MNE objects back."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne import time_frequency as tf
from planted import (
    eeg_info,
    epochs_of,
    mixed_info,
    model_of,
    planted,
    planted_epochs,
    planted_tfr,
    unit_scales,
)

import mne_tensor as mt


def recording(seed=0):
    info = mne.create_info(
        [*eeg_info().ch_names, "EOG", "STI"], 200.0, ["eeg"] * 16 + ["eog", "stim"]
    )
    data = 1e-5 * np.random.default_rng(seed).standard_normal((18, 4000))
    raw = mne.io.RawArray(data, info, first_samp=500).set_montage("biosemi16")
    events = np.column_stack(
        [800 + 300 * np.arange(11), [0] * 11, 1 + np.arange(11) % 2]
    )
    return raw.filter(None, 20, verbose="error"), events


def all_values(inst):
    return inst.get_data() if isinstance(inst, mne.BaseEpochs) else inst.data.copy()


def every_kind():
    epochs, _ = planted_epochs()
    tfr, _ = planted_tfr()
    raw_tfr = tf.RawTFRArray(tfr.info, tfr.data[0], tfr.times, tfr.freqs)
    return [
        (epochs, ("epoch", "channel", "time")),
        (tfr, ("epoch", "channel", "freq", "time")),
        (tfr.average(), ("channel", "freq", "time")),
        (raw_tfr, ("channel", "freq", "time")),
        (epochs.compute_psd(), ("epoch", "channel", "freq")),
    ]


@pytest.mark.parametrize(("inst", "modes"), every_kind())
def test_each_kind_comes_back_with_its_bads_untouched(inst, modes):
    inst = inst.copy()
    everything = all_values(inst)
    inst.info["bads"] = ["Fz"]
    good = [name != "Fz" for name in inst.ch_names]
    axis = modes.index("channel")
    tensor = mt.as_tensor(inst)
    assert tensor.modes == modes and "Fz" not in tensor.coords["channel"]
    np.testing.assert_array_equal(tensor.data, everything.compress(good, axis))
    dec = mt.decompose(inst, 2, graph="montage", tol=1e-13, max_iter=5000)
    assert bool(dec.settings["nonneg"]) == ("freq" in modes)
    model = model_of(dec)
    rebuilt = dec.reconstruct()
    assert isinstance(rebuilt, type(inst)) or isinstance(inst, type(rebuilt).__mro__[1])
    np.testing.assert_allclose(rebuilt.get_data(), model)
    copy = all_values(dec.reconstruct(inst))
    np.testing.assert_allclose(
        copy.compress(good, axis), model, atol=1e-5 * model.max()
    )
    bad = inst.ch_names.index("Fz")
    np.testing.assert_array_equal(copy.take(bad, axis), everything.take(bad, axis))
    np.testing.assert_array_equal(all_values(inst), everything)


@given(order=st.permutations(range(16)), cv=st.booleans())
def test_channel_order_does_not_matter(order, cv):
    epochs, _ = planted_epochs(noise=1.0)
    shuffled = epochs.copy().reorder_channels([epochs.ch_names[i] for i in order])
    options = {"graph": "montage", "tol": 1e-3, "rng": 0}
    options["smoothness"] = "cv" if cv else 1.0
    a, b = (mt.decompose(inst, 3, **options) for inst in (epochs, shuffled))
    np.testing.assert_allclose(
        b.factors["channel"], a.factors["channel"][order], atol=1e-7
    )
    np.testing.assert_allclose(a.transform(shuffled), a.transform(epochs))
    assert mt.congruence(a, b) == pytest.approx(1)


def test_transform_apply_and_averages_against_least_squares():
    epochs, _ = planted_epochs(20)
    train, new = epochs[:12], epochs[12:]
    dec = mt.decompose(train, 3, ridge=0)
    patterns = np.einsum("cr,tr->ctr", dec.factors["channel"], dec.factors["time"])
    data = new.get_data()
    loadings = np.linalg.lstsq(patterns.reshape(-1, 3), data.reshape(8, -1).T)[0].T
    np.testing.assert_allclose(dec.transform(new), loadings)
    np.testing.assert_allclose(dec.transform(new.average())[0], loadings.mean(axis=0))
    assert dec.apply(new, exclude=[1]) is new
    removed = loadings[:, 1, None, None] * patterns[..., 1]
    np.testing.assert_allclose(new.get_data(), data - removed, atol=1e-15)
    part = dec.reconstruct(components=2)
    np.testing.assert_allclose(dec.to_evoked(2).data, part.average().data)
    left = dec.to_evoked(2, condition="left")
    np.testing.assert_allclose(left.data, part["left"].average().data)
    assert left.nave == 6 and np.array_equal(left.times, epochs.times)
    np.testing.assert_allclose(dec.to_tensorly().to_tensor(), model_of(dec))
    assert np.all(np.sum(dec.factors["channel"] ** 3, axis=0) > 0)
    with pytest.raises(ValueError, match="to_evoked for signals"):
        dec.to_tfr(0)


@pytest.mark.parametrize("options", [{}, {"loss": "kl"}, {"penalty": "factor"}])
@pytest.mark.parametrize("masked", [False, True])
def test_transform_gives_back_the_fitted_loadings(options, masked):
    tfr, _ = planted_tfr()
    mask = np.random.default_rng(0).random(tfr.data.shape) > 0.2 * masked
    dec = mt.decompose(tfr, 3, graph="montage", mask=mask, tol=1e-11, **options)
    expected = dec.factors["epoch"] * dec.weights
    np.testing.assert_allclose(
        dec.transform(tfr, mask=mask), expected, atol=1e-3 * expected.max()
    )
    np.testing.assert_allclose(dec.to_tfr([0, 1, 2]).data, model_of(dec).mean(axis=0))


def test_new_data_that_do_not_match_change_nothing():
    epochs, _ = planted_epochs()
    dec = mt.decompose(epochs, 3)
    cases = {
        "Missing.*'Cz'": epochs.copy().drop_channels("Cz"),
        "30 values from -0.1 to 0.19 s at 100 Hz.*at 50 Hz": epochs.copy().resample(50),
        "-0.1 to 0.19.*from 0 to": epochs.copy().shift_time(0.1),
        "modes epoch .* freq": planted_tfr()[0],
    }
    for message, inst in cases.items():
        before = inst.get_data()
        with pytest.raises(ValueError, match=message):
            dec.apply(inst, exclude=[0])
        np.testing.assert_array_equal(inst.get_data(), before)
    with pytest.raises(ValueError, match="from 0 to 2"):
        dec.apply(epochs, exclude=[3])


def test_a_newly_bad_channel_is_neither_used_nor_changed():
    epochs, _ = planted_epochs()
    dec = mt.decompose(epochs, 3, ridge=0)
    row, data = epochs.ch_names.index("Cz"), epochs.get_data()
    epochs.apply_function(lambda x: x + 1.0, picks="Cz").info["bads"] = ["Cz"]
    maps = np.delete(dec.factors["channel"], row, axis=0)
    patterns = np.einsum("cr,tr->ctr", maps, dec.factors["time"]).reshape(-1, 3)
    expected = np.linalg.lstsq(
        patterns, np.delete(data, row, axis=1).reshape(12, -1).T
    )[0].T
    np.testing.assert_allclose(
        dec.transform(epochs), expected, atol=1e-6 * expected.max()
    )
    cleaned = dec.apply(epochs, exclude=[0, 1, 2]).get_data()
    np.testing.assert_array_equal(cleaned[:, row], data[:, row] + 1.0)
    assert np.delete(cleaned, row, axis=1).std() < 0.1 * data.std()


def test_channel_types_are_scaled_and_their_units_restored():
    info = mixed_info()
    data, factors = planted((12, 52, 30), noise=0.02)
    scales = unit_scales(info)[:, None]
    epochs = epochs_of(data * scales, info)
    dec = mt.decompose(epochs, 3, tol=1e-12)
    np.testing.assert_allclose(
        dec.reconstruct().get_data() / scales, data, atol=0.15 * data.std()
    )
    expected = dec.factors["epoch"] * dec.weights
    np.testing.assert_allclose(
        dec.transform(epochs), expected, atol=1e-5 * expected.max()
    )
    other = mt.decompose(epochs_of(data, info), 3, tol=1e-12)
    np.testing.assert_allclose(other.factors["time"], dec.factors["time"], atol=1e-6)
    assert other.explained_variance == pytest.approx(dec.explained_variance)
    warm = mt.decompose(epochs, 3, init=dec, max_iter=1, tol=0)
    assert warm.history[0] == pytest.approx(dec.history[-1])


def test_labels_are_read_after_rejection_and_come_back():
    raw, events = recording()
    raw.set_eeg_reference(projection=True).set_annotations(
        mne.Annotations([3.1], [0.1], ["note"])
    )
    raw[2, 950] = 1.0
    metadata = pd.DataFrame({"condition": list("abcdefghijk")})
    epochs = mne.Epochs(
        raw,
        events,
        {"a/x": 1, "b/x": 2},
        reject={"eeg": 1e-3},
        decim=2,
        metadata=metadata,
    )
    dec = mt.decompose(epochs, 2)
    assert not epochs.preload and len(epochs.events) == 11
    assert dec.ch_names == eeg_info().ch_names
    kept = epochs.copy().load_data()
    np.testing.assert_array_equal(dec.events, kept.events)
    table = dec.to_data_frame("epoch")
    assert list(table["condition"]) == list("abdefghijk")
    assert list(table["condition_"][:3]) == ["a/x", "b/x", "b/x"]
    np.testing.assert_array_equal(table["component_1"], dec.factors["epoch"][:, 1])
    for result in (dec.reconstruct(), dec.reconstruct(epochs)):
        assert result.baseline == kept.baseline and result.drop_log == kept.drop_log
        assert result.info["projs"][0]["active"] and result.event_id == kept.event_id
        pd.testing.assert_frame_equal(result.metadata, kept.metadata)
        ours, theirs = (e.get_annotations_per_epoch()[1] for e in (result, kept))
        assert ours[0][0] == pytest.approx(theirs[0][0])
    np.testing.assert_allclose(dec.reconstruct().get_data(), model_of(dec))
    assert mt.as_tensor(epochs, picks=["EOG", "Cz"]).coords["channel"] == ["EOG", "Cz"]
    with pytest.raises(RuntimeError, match="load_data"):
        dec.apply(epochs, exclude=[0])


def test_bad_annotations_in_epochs_are_masked():
    raw, events = recording()
    raw.set_annotations(mne.Annotations([3.1], [0.1], ["BAD_move"]))
    epochs = mne.Epochs(raw, events, baseline=None, decim=2, reject_by_annotation=False)
    marked = raw.get_data(reject_by_annotation="NaN")[0]
    expected = [
        np.isfinite(marked[start - 540 : start - 399 : 2]) for start in events[:, 0]
    ]
    mask = mt.as_tensor(epochs).mask
    np.testing.assert_array_equal(mask[:, 0], expected)
    assert np.count_nonzero(~mask) == 10


def test_baseline_corrected_power():
    tfr = planted_tfr()[0].apply_baseline((0, 0.03), "logratio")
    assert mt.decompose(tfr, 2).settings["nonneg"] == []
    with pytest.raises(ValueError, match=r"negative values.*nonneg=\['freq'\]"):
        mt.decompose(tfr, 2, nonneg=True)
    partly = mt.decompose(tfr, 2, nonneg=["freq", "channel"])
    assert partly.factors["freq"].min() >= 0 > partly.factors["time"].min()


@pytest.mark.parametrize("method", ["morlet", "multitaper"])
@pytest.mark.parametrize("output", ["complex", "phase"])
def test_complex_and_phase_are_refused(method, output):
    tfr = planted_epochs()[0].compute_tfr(
        method, [20.0, 30.0], n_cycles=2, output=output
    )
    with pytest.raises(ValueError, match="output='power'"):
        mt.decompose(tfr, 2)


def test_other_inputs_are_explained():
    epochs, _ = planted_epochs()
    cases = {
        "tfr_tensor": recording()[0],
        "list of them": epochs.average(),
        "got str": "a.fif",
    }
    for message, inst in {
        **cases,
        "averages .* or trials": [cases["tfr_tensor"]],
    }.items():
        with pytest.raises(TypeError, match=message):
            mt.decompose(inst, 2)
    with pytest.raises(ValueError, match="'FP1' .did you mean 'Fp1'"):
        mt.decompose(epochs, 2, picks=["FP1"])
    with pytest.raises(ValueError, match="size 4, but 16 labels"):
        mt.LabeledTensor(np.ones((3, 4)), ["epoch", "channel"], info=epochs.info)


def group_of(data, info=None):
    info = info or eeg_info()
    return {
        name: [mne.EvokedArray(subject[c], info.copy(), nave=5) for subject in data]
        for c, name in enumerate(["left", "right"])
    }


def test_groups_align_by_name_and_mask_each_subjects_bads():
    data, factors = planted((5, 2, 16, 20), noise=0.01)
    group = group_of(data.copy())
    for items in group.values():
        items[1].reorder_channels(items[1].ch_names[::-1])
        items[2].info["bads"] = ["Cz"]
        items[2].data[items[2].ch_names.index("Cz")] = np.nan
        for item in items:
            item.info["bads"] += ["Oz"]
    tensor = mt.as_tensor(group)
    assert tensor.modes == ("subject", "condition", "channel", "time")
    assert np.argwhere(~tensor.mask)[:, 0].tolist() == [2, 2] and tensor.shape[2] == 15
    dec = mt.decompose(group, 3)
    factors[2] = factors[2][[name != "Oz" for name in eeg_info().ch_names]]
    assert mt.congruence(dec, factors) > 0.999
    assert np.isnan(dec.reconstruct(group)["left"][2].get_data(["Cz"])).all()
    for rebuilt, subjects in (
        (dec.reconstruct(), (1, 2)),
        (dec.reconstruct(group), (1,)),
    ):
        assert list(rebuilt) == ["left", "right"] and rebuilt["left"][0].nave == 5
        for subject in subjects:
            truth = data[subject, 1, eeg_info().ch_names.index("Cz")]
            found = rebuilt["right"][subject].get_data(["Cz"])[0]
            np.testing.assert_allclose(found, truth, atol=0.1 * data.std())
    assert list(dec.to_data_frame("condition")["condition"]) == ["left", "right"]


def test_every_nesting_comes_back():
    tfr, _ = planted_tfr()
    averages = [tfr[i].average() for i in range(4)]
    spectra = [planted_epochs(seed=s)[0].average().compute_psd() for s in range(3)]
    for group in (averages, spectra, dict(zip("abcd", averages))):
        dec = mt.decompose(group, 2)
        rebuilt = dec.reconstruct()
        assert type(rebuilt) is type(group)
        items = rebuilt.values() if isinstance(group, dict) else rebuilt
        np.testing.assert_allclose([item.data for item in items], model_of(dec))


def test_mismatches_in_a_group_name_the_member():
    data, _ = planted((3, 2, 16, 20))
    edits = {
        "subject 2, condition 'right' lacks 'Cz'": lambda g: g["right"][
            2
        ].drop_channels("Cz"),
        "subject 1, condition 'left' has 11 values": lambda g: g["left"][1].crop(
            0, 0.1
        ),
        "'left' has 3, 'right' has 2": lambda g: g["right"].pop(),
    }
    for message, edit in edits.items():
        edit(group := group_of(data))
        with pytest.raises(ValueError, match=message):
            mt.as_tensor(group)
    group = group_of(data)
    group["right"][2].drop_channels("Cz")
    assert mt.as_tensor(group, picks=["Pz", "Fz"]).coords["channel"] == ["Pz", "Fz"]


def test_a_mask_on_reordered_channels_is_warned_of():
    epochs = mt.simulation.simulate_erp(10, montage="biosemi16", rng=0)[0]
    dec = mt.decompose(epochs, 2)
    moved = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    with pytest.warns(RuntimeWarning, match="another order"):
        dec.transform(moved, mask=np.arange(16)[:, None] > 0)
    early = epochs.times < 0.5
    np.testing.assert_allclose(
        dec.transform(moved, mask=early), dec.transform(epochs, mask=early)
    )
