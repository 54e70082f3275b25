"""Members are read one at a time, reduced, and matched on their sources or nodes."""

import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info, epochs_of

import mne_tensor as mt
from mne_tensor.tensors.groups.members import first_member, member_infos
from mne_tensor.tensors.groups.pooling import pool_reduced

INFO = eeg_info()


def noise(*shape, seed=0):
    return 1e-6 * np.random.default_rng(seed).standard_normal(shape)


def window_spectra(raw):
    windows = mne.make_fixed_length_epochs(raw, 1.0, preload=True)
    spectra = windows.compute_psd("welch", fmin=2, fmax=20, exclude="bads")
    return mt.as_tensor(spectra)


def test_raws_of_any_length_and_rate_are_reduced_and_pooled():
    first = mne.io.RawArray(noise(16, 500), INFO.copy())
    first.info["bads"] = ["Cz"]
    second = mne.io.RawArray(noise(16, 600), eeg_info(sfreq=200.0))
    second.reorder_channels(second.ch_names[::-1])
    group = {"x": first, "y": second}
    tensor = pool_reduced(
        group, window_spectra, subjects={"id": ["y", "x"], "age": [2, 1]}
    )
    assert list(tensor.labels.metadata["age"]) == [1] * 5 + [2] * 3
    assert_allclose(tensor.data[5:], window_spectra(second).data[:, ::-1])
    hidden = np.argwhere(~tensor.mask[..., 0]).tolist()
    assert hidden == [[row, INFO.ch_names.index("Cz")] for row in range(5)]
    assert first_member(group) is first and len(member_infos(group)) == 2
    assert member_infos([lambda: first]) is None
    with pytest.raises(ValueError, match="scale"):
        pool_reduced([first, second.apply_function(lambda x: 1e6 * x)], window_spectra)


def test_a_group_needs_the_memory_of_its_tensor_and_of_a_few_members():
    group = {n: (lambda n=n: epochs_of(noise(20, 16, 200, seed=n))) for n in range(24)}
    mt.as_tensor({0: group[0]})
    tracemalloc.start()
    tensor = mt.as_tensor(group)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(tensor.data[-20:], noise(20, 16, 200, seed=23))
    assert peak < 1.5 * tensor.data.nbytes


def test_estimates_of_different_brains_are_refused():
    def estimate(subject):
        return mne.SourceEstimate(noise(4, 5), [[0, 1], [0, 1]], 0, 0.01, subject)

    assert mt.as_tensor([estimate("fsaverage"), estimate("fsaverage")]).shape == (
        2,
        4,
        5,
    )
    with pytest.raises(ValueError, match="'anna'.*'ben'.*Morph"):
        mt.as_tensor([estimate(None), estimate("anna"), estimate("ben")])


@pytest.mark.parametrize("method", ["coh", "imcoh", "dpli"])
def test_nodes_are_treated_as_channels(method):
    # Earlier releases compute bad channels like any other.
    connectivity = pytest.importorskip(
        "mne_connectivity", "0.9"
    ).spectral_connectivity_epochs
    epochs = epochs_of(noise(8, 16, 100)).pick(range(5))
    epochs.metadata, names = None, epochs.ch_names
    bad = epochs.copy()
    bad.info["bads"] = names[:1]
    whole, marked, turned, fewer = (
        connectivity(own, method=method, fmin=10, fmax=14, verbose="error")
        for own in (
            epochs,
            bad,
            epochs.copy().pick(names[::-1]),
            epochs.copy().pick(names[1:]),
        )
    )
    tensor = mt.as_tensor([whole, marked, turned, fewer], channels="all")
    others = [names[0] not in edge for edge in tensor.coords["edge"]]
    assert tensor.mask[..., 0].tolist() == [[True] * 10, others] * 2
    for row in tensor.data:
        assert_allclose(row[others], tensor.data[0, others], atol=1e-9)
    assert_allclose(mt.as_tensor([whole, turned]).data[1], tensor.data[0], atol=1e-9)
    assert mt.as_tensor([whole, fewer], channels="common").shape[:2] == (2, 6)
    with pytest.raises(ValueError, match=f"lacks '{names[0]}'"):
        mt.as_tensor([whole, fewer])


def test_trials_without_events_have_no_column_of_conditions():
    tensor = mt.LabeledTensor(noise(3, 16, 5), ["epoch", "channel", "freq"], info=INFO)
    assert list(mt.as_tensor([tensor, tensor]).labels.metadata) == ["subject", "epoch"]
