"""The choice of a smoothness by held-out values."""

import numpy as np
import pytest
from planted import eeg_info, epochs_of, full, planted

import mne_tensor as mt


def points_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def blob(info, name, width=0.03):
    points = points_of(info)
    distance = np.linalg.norm(points - points[info.ch_names.index(name)], axis=1)
    return np.exp(-0.5 * (distance / width) ** 2)


@pytest.mark.filterwarnings("ignore:Some components belong")
def test_cross_validation_smooths_noise_and_spares_focal_sources():
    info = eeg_info("biosemi32")
    _, factors = planted((15, 32, 40), 2)
    noise = np.random.default_rng(0).standard_normal((15, 32, 40))
    errors = {}
    for name, width, snr in (("smooth", 0.08, 0.2), ("focal", 0.005, 10)):
        maps = np.column_stack([blob(info, "F3", width), blob(info, "P4", width)])
        data = full(np.ones(2), [factors[0], maps, factors[2]])
        epochs = epochs_of(data + noise * data.std() / snr, info)
        dec = mt.decompose(epochs, 2, graph="montage", smoothness="cv", rng=0)
        curve = dec.smoothness_cv["channel"]
        best = curve["strengths"][curve["errors"].mean(axis=1).argmin()]
        assert dec.smoothness == {"channel": best} and (best > 0.1) == (
            name == "smooth"
        )
        fits = dec, mt.decompose(epochs, 2)
        errors[name] = [1 - mt.congruence([f.factors["channel"]], [maps]) for f in fits]
    assert errors["smooth"][0] < 0.75 * errors["smooth"][1]
    assert errors["focal"][0] < errors["focal"][1] + 1e-4
