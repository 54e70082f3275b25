"""Effects survive denoising, amplitudes are cross-fitted, and overlap is separated."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info
from scipy import stats
from scipy.signal import lfilter
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import cross_val_score

import mne_tensor as mt
from mne_tensor.decoding import ERPDecoder, read_decoder

INFO = eeg_info(sfreq=50.0)
TIMES = np.arange(40) / 50 - 0.1


def bump(channel, time):
    scalp = np.exp(-0.5 * ((np.arange(16) - channel) / 1.5) ** 2)
    return np.outer(scalp, np.exp(-0.5 * ((TIMES - time) / 0.04) ** 2))


COMMON, EFFECT, SLOPE = bump(3, 0.15) - bump(8, 0.25), bump(12, 0.45), bump(0, 0.55)


def noise(rng, *shape):
    values = lfilter(
        [0.6], [1, -0.8], rng.standard_normal((*shape[:-1], shape[-1] + 20))
    )
    return (0.8 * values + 0.6 * np.roll(values, 1, axis=-2))[..., 20:]


def trials(signal, codes, seed=0, **metadata):
    data = signal + noise(np.random.default_rng(seed), len(codes), 16, 40)
    events = np.column_stack([100 * np.arange(1, len(codes) + 1), 0 * codes, codes + 1])
    names = {"abc"[code]: code + 1 for code in range(codes.max() + 1)}
    table = pd.DataFrame(metadata) if metadata else None
    return mne.EpochsArray(1e-6 * data, INFO, events, -0.1, names, metadata=table)


def study(count=120, size=1.0, seed=0):
    codes = np.arange(count) % 2
    return trials(2 * COMMON + size * codes[:, None, None] * EFFECT, codes, seed)


def difference(epochs, a="a", b="b"):
    return 1e6 * (epochs[b].get_data().mean(axis=0) - epochs[a].get_data().mean(axis=0))


def share(found, true):
    return np.vdot(found, true) / np.vdot(true, true)


def test_an_effect_is_kept_in_its_place_with_less_noise():
    subjects = [study(seed=seed) for seed in range(6)]
    clean = np.array([difference(mt.denoise(e, by="condition")) for e in subjects])
    plain = np.array([difference(e) for e in subjects])
    assert 0.8 < share(clean.mean(axis=0), EFFECT) < 1.1
    assert abs(share(clean.mean(axis=0), COMMON)) < 0.05
    assert np.linalg.norm(clean - EFFECT) < 0.65 * np.linalg.norm(plain - EFFECT)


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


def test_tests_across_subjects_hold_their_level_beside_a_true_effect():
    codes = np.repeat([0, 1, 2], [8, 32, 20])
    signal = 2 * COMMON + 1.5 * np.multiply.outer(codes == 2, EFFECT)
    found = [
        difference(mt.denoise(trials(signal, codes, seed), by="condition", max_shift=0))
        for seed in range(20)
    ]
    assert np.mean(stats.ttest_1samp(found, 0).pvalue < 0.05) < 0.08
    assert stats.ttest_1samp([share(x, EFFECT) for x in found], 0).pvalue > 0.01


@pytest.mark.filterwarnings("ignore:The conditions differ reliably")
def test_the_kept_share_is_the_true_one():
    epochs, new = study(300), study(600, seed=1)
    for options in ({}, {"by": "condition"}, {"target": "b"}):
        model = mt.fit_erp(epochs, **options)
        (row,) = model.kept_share(new).itertuples()
        true = share(difference(model.denoise(new)), EFFECT)
        assert row.contrast == "b - a" and row.p < 0.01
        assert row.share == pytest.approx(true, abs=0.12)
    with pytest.raises(ValueError, match="read the labels of 300"):
        model.kept_share(epochs)


def test_no_warning_without_a_difference():
    for seed in range(5):
        assert mt.denoise(study(60, size=0, seed=seed)).get_data().any()


def test_fitted_and_new_trials_have_one_gain():
    gains = []
    for seed in range(20, 32):
        epochs = trials(0.6 * COMMON, np.zeros(300, int), seed)
        gain = mt.fit_erp(epochs[:100], max_shift=0).amplitudes(epochs)["gain"]
        gains.append([gain[:100].mean(), gain[100:].mean()])
    assert_allclose(np.mean(gains, axis=0), 1, atol=0.15)


@pytest.mark.parametrize("options", [{}, {"by": "condition"}, {"target": "b"}], ids=str)
def test_null_tests_with_bad_spans_in_one_condition(options):
    codes, values = np.arange(60) % 2, []
    for seed in range(16):
        codes = np.random.default_rng(seed).permutation(codes)
        epochs = trials(0.8 * COMMON, codes, seed)
        onsets = epochs.events[codes == 1, 0] / 50 + 0.5
        epochs.set_annotations(mne.Annotations(onsets, 0.02, "BAD"))
        table = mt.fit_erp(epochs, max_shift=0, **options).amplitudes(epochs)
        columns = table[["gain", "component_0"]]
        values.append(stats.ttest_ind(columns[codes == 1], columns[codes == 0])[0])
    assert np.abs(np.mean(values, axis=0)).max() < 0.7
    assert np.mean(np.abs(values) > 2) < 0.2


def overlapping(jitter, decim=1, seed=0):
    rng = np.random.default_rng(seed)
    samples = 50 + np.cumsum(10 + rng.integers(-jitter, jitter + 1, 600))
    codes = rng.random(600) < 0.3
    # Targets tend to come in pairs, so overlap also distorts the difference.
    codes |= np.roll(codes, 1) & (rng.random(600) < 0.8)
    data = 0.2 * noise(rng, 16, samples[-1] + 100)
    for sample, code in zip(samples, codes):
        data[:, sample - 5 : sample + 35] += 2 * COMMON + code * EFFECT
    events = np.column_stack([samples, 0 * samples, codes + 1])
    raw = mne.io.RawArray(1e-6 * data, INFO)
    return mne.Epochs(
        raw,
        events,
        {"a": 1, "b": 2},
        -0.1,
        0.68,
        decim=decim,
        preload=True,
        verbose="error",
    )


@pytest.mark.parametrize("decim", [1, 2])
def test_jittered_responses_are_separated(decim):
    epochs = overlapping(5, decim)
    true = 2 * COMMON[:, np.isin(TIMES.round(3), epochs.times.round(3))]
    errors = [
        np.linalg.norm(1e6 * e["a"].get_data().mean(axis=0) - true)
        / np.linalg.norm(true)
        for e in (
            mt.denoise(epochs, by="condition", overlap=o) for o in ("auto", "keep")
        )
    ]
    assert errors[0] < 0.12 and errors[1] > 0.5


def test_regular_events_separate_the_difference_alone(capsys):
    epochs = overlapping(0)
    clean = mt.denoise(epochs, by="condition", verbose=True)
    assert "too regular for their mean" in capsys.readouterr().out
    found, plain = (np.linalg.norm(difference(e) - EFFECT) for e in (clean, epochs))
    assert found < 0.4 * plain
    with pytest.raises(ValueError, match="only 50% of the events"):
        mt.denoise(epochs[::2], overlap="separate")


def test_the_decoder_tells_three_classes(tmp_path):
    codes = np.arange(450) % 3
    patterns = 2 * COMMON + 1.2 * np.array([0 * EFFECT, EFFECT, SLOPE])
    epochs, y = trials(patterns[codes], codes), np.array(["x", "y", "z"])[codes]
    decoder = ERPDecoder().fit(epochs[:150], y[:150])
    new = epochs[150:]
    new.events[:, 2] = 1
    chances = decoder.predict_proba(new)
    assert decoder.score(new, y[150:]) > 0.65
    assert chances.max(axis=1).mean() == pytest.approx(
        decoder.score(new, y[150:]), abs=0.08
    )
    assert (
        share(1e6 * (decoder.patterns_[1] - decoder.patterns_[0]), 1.2 * EFFECT) > 0.7
    )
    decoder.save(tmp_path / "d.h5")
    reordered = new.copy().reorder_channels(new.ch_names[::-1])
    assert_allclose(read_decoder(tmp_path / "d.h5").predict_proba(reordered), chances)
    assert_allclose(decoder.predict_proba(new.get_data()), chances)
    assert decoder.plot_components(show=False).axes
    with pytest.raises(ValueError, match="scale"):
        decoder.predict(new.copy().apply_function(lambda x: 1e6 * x))


def test_the_decoder_cross_validates_and_knows_when_it_guesses():
    epochs, y = study(60, size=2), np.arange(60) % 2
    for X in (epochs, epochs.get_data()):
        assert cross_val_score(ERPDecoder(), X, y, cv=2, scoring="roc_auc").min() > 0.85
    null, y = study(400, size=0), np.arange(400) % 2
    chances = ERPDecoder().fit(null[:100], y[:100]).predict_proba(null[100:])
    assert abs(roc_auc_score(y[100:], chances[:, 1]) - 0.5) < 0.1
    assert log_loss(y[100:], chances) < 0.8


def test_a_rare_condition_does_not_stop_the_check_for_lost_effects():
    codes = np.r_[np.arange(40) % 2, 2]
    assert mt.denoise(trials(2 * COMMON, codes)).get_data().any()
