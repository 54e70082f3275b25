"""Nothing is lost on the way out: into a file, into MNE's objects, into a paragraph."""

import subprocess
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted, planted_epochs
from scipy import sparse

import mne_tensor as mt


@pytest.fixture(scope="module")
def maxwell():
    """Return Epochs whose Info has the cross-talk matrix of a Maxwell filter."""
    info = mne.create_info(4, 100.0, "mag")
    block = {"version": 1, "machid": np.ones(2, int), "secs": 1, "usecs": 1}
    cross_talk = {
        "decoupler": sparse.csc_array(
            np.eye(4, dtype="f") + np.eye(4, k=1, dtype="f") / 8
        ),
        "proj_items_chs": info.ch_names,
    }
    parts = {
        "sss_info": {"nfree": 3},
        "sss_ctc": cross_talk,
        "sss_cal": {},
        "max_st": {},
    }
    info["proc_history"].append({"block_id": block, "max_info": parts})
    return mne.EpochsArray(1e-13 * planted((6, 4, 60), noise=0.1)[0], info)


def decoupler(info):
    return info["proc_history"][0]["max_info"]["sss_ctc"]["decoupler"].toarray()


def test_a_read_model_writes_its_maxwell_history(maxwell, tmp_path):
    mt.decompose(maxwell, 1).save(tmp_path / "dec.h5")
    mt.read_decomposition(tmp_path / "dec.h5").to_evoked(0).save(tmp_path / "a-ave.fif")
    back = mne.io.read_info(tmp_path / "a-ave.fif")
    assert_allclose(decoupler(back), decoupler(maxwell.info))


def test_a_decimated_tensor_keeps_it(maxwell):
    tensor = mt.tfr_tensor(maxwell, [20.0], n_cycles=3, decim=2)
    assert_allclose(decoupler(tensor.info), decoupler(maxwell.info))


def test_a_history_that_an_old_release_corrupted(maxwell, tmp_path):
    dec = mt.decompose(maxwell, 1)
    dec.info["proc_history"][0]["max_info"]["sss_ctc"]["decoupler"] = "<Compressed"
    dec.save(tmp_path / "dec.h5")
    mt.read_decomposition(tmp_path / "dec.h5").to_evoked(0).save(tmp_path / "a-ave.fif")
    (step,) = mne.io.read_info(tmp_path / "a-ave.fif")["proc_history"]
    assert step["max_info"]["sss_info"]["nfree"] == 3


@pytest.mark.parametrize("spectral", [False, True])
def test_connectivity_of_epochs(spectral):
    con = pytest.importorskip("mne_connectivity")
    data, factors = planted((8, 3, 5), 1, nonneg=True)
    pairs = {"indices": ([1, 2, 2], [0, 0, 1]), "n_nodes": 3, "method": "coh"}
    inst = con.EpochConnectivity(data[..., 0], **pairs)
    if spectral:
        inst = con.EpochSpectralConnectivity(data, np.arange(8.0, 13), **pairs)
    edges = mt.decompose(inst, 1).to_connectivity(0).get_data().reshape(3, -1)[:, 0]
    assert_allclose(edges / edges[0], factors[1][:, 0] / factors[1][0, 0], rtol=1e-4)


def test_the_paragraph_needs_no_installation():
    code = """
import importlib.metadata as m
real = m.Distribution.from_name
def absent(name):
    return real("not-installed" if name.replace("-", "_") == "mne_tensor" else name)
m.Distribution.from_name = absent
import numpy as np, mne_tensor as mt
print(mt.decompose(np.arange(24.0).reshape(2, 3, 4), 1).methods())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "We used mne_tensor" in done.stdout, done.stderr


def test_an_average_of_conditions_without_labels():
    epochs, _ = planted_epochs(3)
    modes, coords = ("condition", "channel", "time"), {"time": epochs.times}
    tensor = mt.LabeledTensor(epochs.get_data(), modes, coords=coords, info=epochs.info)
    dec = mt.decompose(tensor, 1)
    assert_allclose(dec.to_evoked(0).data, dec.reconstruct().data.mean(axis=0))
