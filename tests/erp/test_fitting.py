"""Denoising against planted truth, and its steps against dense references."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_tensor as mt
from mne_tensor.core import delays as shifting
from mne_tensor.core.model import rebuild
from mne_tensor.erp import noise, trials
from mne_tensor.simulation import simulate_erp


def relabelled(epochs, codes):
    other = epochs.copy()
    other.events[:, 2] = codes
    return other


def signal_of(truth):
    return rebuild(truth.weights, [factor.T for factor in truth.factors.values()])


def background(n_epochs, seed):
    epochs, truth = simulate_erp(n_epochs, montage="biosemi16", sfreq=64, rng=seed)
    values = epochs.get_data() - signal_of(truth)
    return epochs, values / values.std()


def with_values(epochs, values):
    return epochs.copy().apply_function(lambda _: values, channel_wise=False)


def wave(times, peak, width=0.04):
    return np.exp(-0.5 * ((times - peak) / width) ** 2)


@pytest.fixture(scope="module")
def oddball():
    epochs, truth = simulate_erp(150, montage="biosemi32", sfreq=64, rng=0)
    return epochs, truth, mt.fit_erp(epochs[:100])


def test_finds_the_planted_components(oddball):
    _, truth, model = oddball
    assert model.components == [0, 1, 2]
    for mode in ("channel", "time"):
        found = model.decomposition.factors[mode]
        assert np.abs(truth.factors[mode].T @ found).max(axis=1).min() > 0.95


@pytest.mark.parametrize("part", [slice(100), slice(100, None)], ids=["fitted", "new"])
def test_beats_the_condition_mean(oddball, part):
    epochs, truth, model = oddball
    data, signal = epochs.get_data()[part], signal_of(truth)[part]
    codes = epochs.events[part, 2]
    means = np.array([data[codes == code].mean(axis=0) for code in codes])
    error = np.linalg.norm(model.denoise(epochs[part]).get_data() - signal)
    assert error < 0.7 * np.linalg.norm(means - signal)


def test_amplitudes_are_unbiased_volts(oddball):
    epochs, truth, model = oddball
    table = model.amplitudes(epochs[100:])
    k = np.abs(
        truth.factors["time"][:, 0] @ model.decomposition.factors["time"]
    ).argmax()
    peak = np.prod([truth.factors[mode][:, 0].max() for mode in ("channel", "time")])
    true = truth.weights[0] * truth.factors["epoch"][100:, 0] * peak
    line = stats.linregress(true, table[f"component_{k}"])
    assert line.rvalue > 0.95 and line.slope == pytest.approx(1, abs=0.1)
    shrunken = model.amplitudes(epochs[100:], shrink=True)
    assert shrunken[f"component_{k}"].std() < table[f"component_{k}"].std()
    assert_array_equal(table["reaction_time"], epochs.metadata["reaction_time"][100:])
    assert_array_equal(table["condition"] == "target", epochs.events[100:, 2] == 2)


def test_decomposition_is_the_denoised_data(oddball):
    epochs = oddball[0][:60]
    model = mt.fit_erp(epochs, max_shift=0)
    dec, data = model.decomposition, epochs.get_data()
    clean = model.denoise(epochs).get_data()
    assert_allclose(dec.reconstruct().get_data(), clean, atol=1e-14)
    assert dec.explained_variance == pytest.approx(
        1 - np.sum((data - clean) ** 2) / np.sum(data**2)
    )
    model.components = [1]
    single = model.denoise(epochs).get_data()
    assert_allclose(dec.reconstruct(components=1).get_data(), single, atol=1e-14)
    table = model.amplitudes(epochs, shrink=True)
    assert_allclose(table["component_1"].abs(), np.abs(single).max(axis=(1, 2)))


def test_latencies_and_gains():
    epochs, values = background(80, 1)
    rng = np.random.default_rng(0)
    shifts, gains = rng.normal(0, 0.015, 80), rng.normal(1, 0.25, 80)
    waves = gains[:, None] * wave(epochs.times, 0.3 + shifts[:, None])
    data = values + 3 * np.linspace(-0.3, 1, 16)[:, None] * waves[:, None]
    epochs = with_values(epochs, data)
    table = mt.fit_erp(epochs).amplitudes(epochs)
    window = np.abs(epochs.times - 0.3) < 0.06
    picked = epochs.times[window][data[:, -1, window].argmax(axis=1)]
    error = np.std(table["latency"] - shifts)
    assert error < 0.5 * np.std(picked - shifts)
    assert 0.5 < error / table["latency_sd"].mean() < 2
    projected = np.tensordot(data, data.mean(axis=0), 2)
    ours, plain = (np.corrcoef(x, gains)[0, 1] for x in (table["gain"], projected))
    assert ours > max(plain, 0.75)
    assert table["gain"].mean() == pytest.approx(1, abs=0.05)
    paper = mt.fit_erp(epochs, method="icv", target="target", rank=1, ridge=1e-4)
    assert np.corrcoef(paper.amplitudes(epochs)["latency"], shifts)[0, 1] > 0.6


def test_labels_are_not_read(oddball):
    epochs, _, model = oddball
    epochs = epochs[:100]
    other = relabelled(epochs, np.roll(epochs.events[:, 2], 7))
    other.metadata = None
    assert_array_equal(mt.denoise(other).get_data(), model.denoise(epochs).get_data())


def test_noise_alone_gives_no_component():
    epochs, values = background(40, 2)
    epochs = with_values(epochs, values)
    with pytest.warns(RuntimeWarning, match="stands out"):
        model = mt.fit_erp(epochs)
    assert not model.denoise(epochs).get_data().any()
    assert model.amplitudes(epochs)[["gain", "latency"]].isna().all(axis=None)


def test_an_effect_that_cancels_needs_the_labels():
    epochs, values = background(80, 3)
    signs = np.resize([1, -1], 80)
    common = 2 * np.outer(np.linspace(0, 1, 16), wave(epochs.times, 0.1))
    effect = np.outer(np.cos(np.arange(16) / 3), wave(epochs.times, 0.5))
    epochs = with_values(epochs, values + common + signs[:, None, None] * effect)
    epochs = relabelled(epochs, 1 + (signs > 0))

    def share(**options):
        clean = mt.denoise(epochs, **options).get_data()
        return np.vdot(np.tensordot(signs / 80, clean, 1), effect) / np.sum(effect**2)

    with pytest.warns(
        RuntimeWarning, match=r"keep only \d% of target - .*by='condition'"
    ):
        assert abs(share()) < 0.2
    assert share(target="target") > 0.7 and 0.85 < share(by="condition") < 1.1


def test_a_rank_too_high_does_little_harm(oddball):
    epochs, truth, _ = oddball
    model = mt.fit_erp(epochs, rank=6)
    assert model.decomposition.rank == 6 and model.components == list(range(6))
    error = model.denoise(epochs).get_data() - signal_of(truth)
    assert np.linalg.norm(error) < 0.35 * np.linalg.norm(signal_of(truth))


def test_icv_is_the_published_recipe(oddball, capsys):
    epochs = oddball[0][:60]
    model = mt.fit_erp(epochs, method="icv", target="target", verbose="info")
    assert "uses the condition labels" in capsys.readouterr().out
    dec = model.decomposition
    assert (dec.rank, dec.settings["init"]) == (20, "graph")
    assert dec.settings["penalty"] == "factor" and list(dec.graphs) == ["channel"]
    sizes, target = np.abs(dec.factors["epoch"]), epochs.events[:, 2] == 2
    expected = sizes[target].mean(axis=0) - sizes[~target].mean(axis=0)
    assert_allclose(model.scores[model.components], expected[model.components])
    assert set(model.components) == set(np.argsort(-model.scores)[:5])
    part = dec.reconstruct(components=model.components).get_data()
    assert_allclose(model.denoise(epochs).get_data(), part, atol=0.02 * part.max())


def test_icv_is_not_biased_by_trial_counts():
    epochs, values = background(90, 4)
    same = 20 * np.outer(np.linspace(0, 1, 16), wave(epochs.times, 0.3))
    epochs = relabelled(with_values(epochs, values + same), 1 + (np.arange(90) < 10))
    model = mt.fit_erp(epochs, method="icv", target="target", rank=1)
    # Sums in place of means would give (10 - 80) / sqrt(90).
    assert abs(model.scores[0]) < 0.005


def test_posterior_against_dense_gaussians():
    rng = np.random.default_rng(0)
    patterns, data = rng.normal(size=(3, 2, 12)), rng.normal(size=(4, 12))
    levels, root = rng.uniform(0.5, 3, 4), rng.normal(size=(2, 2))
    prior = trials.Prior(rng.normal(size=2), root @ root.T, np.array([0.2, 0.5, 0.3]))
    products = np.einsum("id,srd->isr", data, patterns)
    found = trials.infer(
        trials.Evidence(products, patterns @ patterns.mT, levels), prior
    )
    for i, (x, level) in enumerate(zip(data, levels)):
        chances = []
        for s, p in enumerate(patterns):
            total = p.T @ prior.covariance @ p + level * np.eye(12)
            chances.append(stats.multivariate_normal(prior.mean @ p, total).pdf(x))
            step = prior.covariance @ p @ np.linalg.solve(total, x - prior.mean @ p)
            assert_allclose(found.loadings[i, s], prior.mean + step)
        chances *= prior.shifts
        assert_allclose(found.chances[i], chances / chances.sum())


def test_noise_model_whitens_new_trials():
    _, values = background(400, 5)
    ones = np.ones(200)
    model, _ = noise.estimate_noise(values[:200], ones, noise.span(values[:200], ones))
    white = model.whiten(values[200:])
    for band, precision in zip(model.bands, model.precisions):
        size = np.mean(white[..., band] * (precision @ white[..., band]))
        assert 0.65 < size < 1.15


def test_shifts_between_samples():
    times, shifts = np.arange(60.0), np.array([-3.4, 0.0, 2.5])
    moved = shifting.shifted(wave(times, 30, 4)[None] + 2, shifts)
    assert_allclose(moved[:, 0], wave(times, 30 + shifts[:, None], 4) + 2, atol=1e-6)
    back = shifting.aligned(moved, np.eye(3), shifts)
    assert_allclose(back, moved[[1, 1, 1]], atol=1e-6)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "pca"}, "'whitened', 'icv'"),
        ({"method": "icv"}, "standard, target"),
        ({"target": "rare"}, "'rare'"),
        ({"target": ["standard", "target"]}, "150 and 0"),
        ({"init": "svd"}, "method='icv'"),
        ({"rank": 0}, "1 or more"),
        ({"rank": 2.5}, "integer"),
        ({"rank": 10**9}, "lower the rank"),
        ({"max_shift": 60}, "seconds"),
        ({"graph": None, "smoothness": 1}, "without a graph"),
        ({"graph": np.eye(32)}, "a Graph"),
    ],
)
def test_bad_options(oddball, options, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        mt.fit_erp(oddball[0], **options)


def test_only_epochs_are_taken(oddball):
    epochs, _, model = oddball
    for function in (mt.denoise, model.denoise, model.amplitudes):
        with pytest.raises(TypeError, match=mne.EpochsArray.__name__):
            function(epochs.get_data())


def test_windows_measure_a_wave_that_the_model_lacks(oddball):
    epochs, _, model = oddball
    maps = model.decomposition.factors["channel"][:, 0]
    maps = maps / maps[np.abs(maps).argmax()]
    step = (epochs.times >= 0.2) & (epochs.times < 0.4)
    added = with_values(epochs, epochs.get_data() + 3e-6 * np.outer(maps, step))
    before, after = (
        model.amplitudes(each, window=0.2).filter(regex="component_0_")
        for each in (epochs, added)
    )
    assert list(before)[:2] == ["component_0_0to200ms", "component_0_200to400ms"]
    expected = 3e-6 * (before.columns == "component_0_200to400ms")
    assert_allclose(after - before, np.tile(expected, (len(epochs), 1)), atol=1e-14)
    masked = model.amplitudes(
        epochs, window=0.2, mask=np.abs(epochs.times - 0.3) > 0.02
    )
    assert_array_equal(masked[before.columns].isna().all(), expected > 0)
    with pytest.raises(ValueError, match="window must be from"):
        model.amplitudes(epochs, window=100)


def test_overlapping_epochs_get_windows(oddball):
    epochs, _, model = oddball
    assert model.amplitudes(epochs).filter(like="ms").empty
    rng = np.random.default_rng(0)
    rare = rng.random(600) < 0.2
    onsets = 50 + 20 * np.arange(600)
    times = np.arange(60) / 100
    source = np.zeros(onsets[-1] + 100)
    for onset, is_rare in zip(onsets, rare):
        source[onset : onset + 60] += wave(times, 0.1, 0.02) + is_rare * wave(
            times, 0.35, 0.08
        )
    values = np.outer(rng.normal(size=8), source) + rng.normal(size=(8, len(source)))
    raw = mne.io.RawArray(1e-6 * values, mne.create_info(8, 100.0, "eeg"))
    events = np.column_stack([onsets, 0 * onsets, 1 + rare])
    flashes = mne.Epochs(raw, events, None, 0, 0.6, baseline=None, preload=True)
    table = mt.fit_erp(flashes).amplitudes(flashes)
    own = table["component_0_300to400ms"]
    # Events keep the recording's rate when the epochs are decimated.
    joined = mne.concatenate_epochs([flashes.copy().decimate(2, verbose="error")])
    assert own.name in mt.fit_erp(joined).amplitudes(joined)
    assert abs(stats.ttest_ind(own[rare], own[~rare]).statistic) > 20
