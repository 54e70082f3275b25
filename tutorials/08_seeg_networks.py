"""
sEEG networks in a long recording
=================================

A continuous recording has no trials, but its power still has three modes: contact,
frequency and time. After Li et al. (2017), each component is a network: some contacts that
share a rhythm and switch on together. The recording here is simulated.
"""

# %%
import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_tensor as mt
from mne_tensor.simulation import simulate_networks

raw, truth = simulate_networks(4, n_channels=40, duration=60, output="raw", rng=3)
raw.set_annotations(mne.Annotations([30.0], [2.0], ["BAD_movement"]))
print("Planted networks:", truth.names)

# %%
# The power of a long recording outgrows memory, so ``tfr_tensor`` computes it in pieces
# into a file. Whatever a wavelet could pick up from the bad span is masked.

folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
power = mt.tfr_tensor(
    raw,
    np.arange(6.0, 90.0, 2),
    decim=8,
    dtype=np.float32,
    filename=Path(folder.name, "power.npy"),
)
print(power)

# %%
# A sequential sweep adds one network at a time. The gain collapses after the fourth.

# sphinx_gallery_thumbnail_number = 2
sweep = mt.sweep_ranks(power, 7, tol=1e-4, rng=0)
fig = sweep.plot()

# %%
# Contacts are drawn by shaft, not on a scalp. Each network has a few contacts, one spectral
# peak, and an on-off time course. The gap at 30 s is the masked span.

dec = sweep[sweep.suggest()]
fig = dec.plot_components()

# %%
# ``transform`` follows the same networks through another stretch of recording.

later = mt.tfr_tensor(raw.copy().crop(40), dec.freqs, decim=8)
print(dec.transform(later).shape)
folder.cleanup()
