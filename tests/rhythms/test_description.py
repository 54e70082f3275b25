"""Maps against a head model."""

import mne
import numpy as np
import pytest
from planted_rhythms import BAND, INFO, MAPS, recording

import mne_tensor as mt


def test_maps_lead_to_the_planted_dipole():
    sphere, place = (
        mne.make_sphere_model("auto", "auto", INFO),
        np.array([[0.04, 0.0, 0.09]]),
    )
    dipole = mne.Dipole([0.0], place, [1.0], [[0.6, 0.0, 0.8]], [1.0])
    lead = mne.make_forward_dipole(dipole, sphere, INFO)[0]["sol"]["data"].astype(float)
    lead /= np.abs(lead).max()
    raw = recording(maps=np.column_stack([MAPS[:, [0, 2]], 2 * lead]))
    model = mt.fit_rhythms(
        raw.set_eeg_reference(projection=True).apply_proj(), rank=3, **BAND
    )
    evoked = model.to_map(int(model.peak_freqs.argmax()))
    evoked.info["dev_head_t"] = mne.Transform("meg", "head")  # MNE 1.11 needs one.
    found = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)[0]
    assert np.linalg.norm(found.pos - place) < 0.005


@pytest.mark.parametrize("picks", [None, INFO.ch_names[:24]])
def test_a_projector_leaves_a_dipole_a_dipole(picks):
    sphere = mne.make_sphere_model("auto", "auto", INFO)
    dipole = mne.Dipole([0.0], [[0.04, 0.0, 0.09]], [1.0], [[0.6, 0.0, 0.8]], [1.0])
    lead = mne.make_forward_dipole(dipole, sphere, INFO)[0]["sol"]["data"].astype(float)
    lead /= np.abs(lead).max()
    raw = recording(maps=np.column_stack([MAPS[:, [0, 2]], 2 * lead]))
    artefact = lead + 0.5 * np.random.default_rng(0).standard_normal(lead.shape)
    raw.add_proj(mne.compute_proj_evoked(mne.EvokedArray(artefact, INFO), n_eeg=1))
    raw.set_eeg_reference(projection=True).apply_proj()
    model = mt.fit_rhythms(raw, rank=3, picks=picks, **BAND)
    k = int(model.peak_freqs.argmax())
    assert model.dipolarity[k] > 0.97
    assert [p["active"] for p in model.to_map(k).info["projs"]] == [True, True]
