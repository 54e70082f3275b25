"""Band power of sources as features."""

import pytest
from numpy.testing import assert_allclose
from planted_rhythms import BAND, cut, recording
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import mne_tensor as mt
from mne_tensor.decoding import RhythmFeatures, read_decoder


@pytest.fixture(scope="module")
def fitted():
    raw = recording()
    return raw, cut(raw), mt.fit_rhythms(cut(raw), **BAND)


def test_features_in_a_pipeline(fitted, tmp_path):
    epochs, y = fitted[1], fitted[1].events[:, 2]
    pipeline = make_pipeline(RhythmFeatures(2), LinearDiscriminantAnalysis())
    for X in (epochs, epochs.copy().crop(0)):
        assert cross_val_score(pipeline, X, y, cv=2).mean() > 0.9
    features = RhythmFeatures().fit(epochs)
    features.save(tmp_path / "f.h5")
    assert_allclose(
        read_decoder(tmp_path / "f.h5").transform(epochs), features.transform(epochs)
    )
