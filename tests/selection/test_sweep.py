"""Sweeps over ranks find the planted rank, and say when they cannot."""

import numpy as np
import pytest
from planted import model_of, planted, planted_epochs

import mne_tensor as mt
from mne_tensor.selection.sweep import _split

pytestmark = pytest.mark.filterwarnings("ignore:The ranks .* did not converge")


@pytest.mark.parametrize("method", ["sequential", "restarts"])
@pytest.mark.parametrize("options", [{}, {"nonneg": True}, {"loss": "kl"}], ids=str)
def test_the_planted_rank_is_suggested(method, options, capsys):
    data, factors = planted((14, 12, 16), 4, nonneg=bool(options), noise=0.05)
    sweep = mt.sweep_ranks(data, 7, method=method, n_init=2, rng=0, tol=1e-5, **options)
    assert sweep.suggest(verbose=True) == 4
    assert "Suggesting rank 4: it adds" in capsys.readouterr().out
    assert mt.congruence(sweep[4], factors) > 0.99 and sweep.stability[3] > 0.99
    assert [dec.rank for dec in sweep] == list(sweep.ranks) == list(range(1, 8))
    errors = [np.sum((data - model_of(dec)) ** 2) / np.sum(data**2) for dec in sweep]
    np.testing.assert_allclose(sweep.explained_variance, 1 - np.array(errors))


def test_sequential_takes_graphs_masks_and_is_also_a_start():
    epochs, factors = planted_epochs()
    mask = np.random.default_rng(0).random((12, 16, 30)) > 0.2
    options = {"graph": {"channel": ["montage", None, "montage"]}, "smoothness": 0.05}
    sweep = mt.sweep_ranks(epochs, 3, mask=mask, rng=0, **options)
    assert np.all(np.diff([dec.history[-1] for dec in sweep]) < 0)
    assert (
        mt.congruence(sweep[3], factors) > 0.99 and len(sweep[2].graphs["channel"]) == 2
    )
    assert np.isnan(sweep.core_consistency).all() and np.isnan(sweep.stability).all()
    assert (
        mt.congruence(mt.decompose(epochs, 3, init="sequential", rng=0), factors) > 0.99
    )


def test_weak_evidence_is_flagged():
    sweep = mt.sweep_ranks(planted(rank=12, noise=0.5)[0], 4, rng=0)
    with pytest.warns(RuntimeWarning, match="evidence for rank . is weak"):
        sweep.suggest()
    with pytest.raises(KeyError, match="ranks 1 to 4"):
        sweep[0]


def test_split_half_equals_separate_fits_and_falls_past_the_rank():
    epochs, _ = planted_epochs(24, noise=0.5)
    sweep = mt.sweep_ranks(epochs, 5, split_half=True, rng=0)
    assert sweep.split_half[2] > 0.98 and sweep.split_half[4] < 0.8
    halves = [mt.decompose(epochs[part], 3) for part in (slice(12), slice(12, 24))]
    separate = mt.congruence(*halves, modes=["channel", "time"])
    assert sweep.split_half[2] == pytest.approx(separate, abs=0.01)


def test_jobs_do_not_change_a_sweep(monkeypatch):
    monkeypatch.setattr("mne_tensor.fit.parallel._LEAST_THREADED_WORK", 0)
    data, _ = planted(noise=0.5)
    for method in ("restarts", "sequential"):
        a, b = (
            mt.sweep_ranks(data, 4, method=method, n_init=2, rng=1, n_jobs=n)
            for n in (1, 2)
        )
        np.testing.assert_allclose(a.explained_variance, b.explained_variance)
        np.testing.assert_allclose(a.stability, b.stability)


def test_a_subject_of_joined_epochs_stays_in_one_half():
    epochs, _ = planted_epochs(24)
    epochs.metadata["subject"] = who = np.repeat(np.arange(6), 4)
    first, second = (
        set(who[half]) for half in _split(mt.as_tensor(epochs).labels, 0, 0)
    )
    assert len(first) == len(second) == 3 and not first & second


def test_the_channels_of_a_group_are_passed_on():
    epochs, _ = planted_epochs()
    group = [
        epochs[k::4].average().drop_channels([epochs.ch_names[k]]) for k in range(4)
    ]
    options = {"channels": "common", "verbose": "error"}
    assert mt.decompose(group, 2, **options).ch_names == epochs.ch_names[4:]
    assert mt.sweep_ranks(group, 2, **options)[2].ch_names == epochs.ch_names[4:]
