"""The losses against their definitions, and a loss added from outside."""

import numpy as np
import pytest
from planted import model_of, planted
from scipy.optimize import minimize_scalar
from scipy.special import kl_div

import mne_tensor as mt
from mne_tensor.core.objective import losses


def test_divergence_is_safe_on_zeros_and_matches_scikit_learn():
    from sklearn.decomposition import NMF

    counts = np.random.default_rng(0).poisson(planted((30, 20), 2, nonneg=True)[0] / 2)
    counts[3] = 0
    nmf = NMF(2, beta_loss=1, solver="mu", init="nndsvda", tol=1e-8, max_iter=2000)
    theirs = kl_div(counts, nmf.fit_transform(counts) @ nmf.components_ + 1e-30).sum()
    dec = mt.decompose(counts, 2, loss="kl", n_init=3, rng=0, tol=1e-9)
    assert kl_div(counts, model_of(dec)).sum() <= theirs * (1 + 1e-4)


class LogCosh(losses.Loss):
    """Twice log(cosh(error)), with the error in units of a tenth of the data's RMS."""

    name = "logcosh"
    phrase = "the log-cosh loss"

    def calibrate(self, count, total, sample):
        return losses.Calibration(0.1 * count**-0.5, total, null_value=0.0)

    def terms(self, data, estimate, missing, level):
        step = level * np.tanh((data - estimate) / level)
        return [estimate + (step if missing is None else step * ~missing)]

    def cost(self, data, estimate, level):
        error = (data - estimate) / level
        return 2 * level**2 * np.sum(np.logaddexp(error, -error) - np.log(2))


def test_a_registered_loss_reaches_every_entry_point(monkeypatch):
    monkeypatch.setitem(losses.LOSSES, "logcosh", LogCosh())
    values = np.append(np.linspace(0.9, 1.1, 8), 2.0)
    data = np.tile(values, (6, 5, 1)) * np.linspace(1, 1.001, 6)[:, None, None]
    ones = (None, [np.ones((n, 1)) for n in data.shape])
    options = {"loss": "logcosh", "ridge": 0, "tol": 1e-12}
    dec = mt.decompose(data, 1, init=ones, fixed=["mode1", "mode2"], **options)

    level = 0.1 * np.sqrt(np.mean(data**2))
    best = minimize_scalar(
        lambda x: np.log(np.cosh((values - x) / level)).sum(), (0.9, 1.1)
    )
    assert model_of(dec)[0, 0, 0] == pytest.approx(best.x, rel=1e-5)
    assert best.x < values.mean() - 0.05
    np.testing.assert_allclose(
        dec.transform(data), dec.weights * dec.factors["mode0"], 1e-4
    )

    data, factors = planted(noise=0.02)
    sweep = mt.sweep_ranks(data, 3, loss="logcosh", rng=0, verbose="error")
    assert mt.congruence(sweep[3], factors) > 0.99
