"""
Time-frequency components of motor EEG
======================================

Moving a hand weakens the mu and beta rhythms over the motor cortex. Single-trial spectra
have four modes (trial, channel, frequency, time), and CP keeps them apart.
"""

# %%
# The current source density sharpens the maps, and sets the motor cortex off from the
# stronger visual alpha. Subject 2 has a clear motor rhythm; not everyone does.

import mne
import numpy as np
from tutorial_data import motor_epochs

import mne_tensor as mt

epochs = motor_epochs(subject=2, tmin=-2.0, tmax=4.0)
epochs = mne.preprocessing.compute_current_source_density(epochs)
freqs = np.arange(8.0, 31.0)
tfr = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=8).crop(-1.5, 3.5)

# %%
# Power has a long tail, and a fit to it would chase a few bursts. Its square root, the
# amplitude, is tamer. The values are not negative, so neither are the factors.

tfr.data = np.sqrt(tfr.data)
dec = mt.decompose(tfr, 6, graph="montage")
fig = dec.plot_components()

# %%
# Read each row as where, at what frequency, when, and in which trials. A broad spectrum
# with a flat time course is the background, or muscle if it rises with frequency. A peak
# of 10 to 12 Hz at the back of the head is visual alpha. The motor rhythm peaks near 12 Hz over
# the central electrodes, and drops after the cue at 0 s. We pick the one that drops most.

course = dec.factors["time"]
during = (dec.times > 0.5) & (dec.times < 3.0)
ratio = course[during].mean(axis=0) / course[dec.times < 0].mean(axis=0)
k = int(ratio.argmin())
print(f"Component {k} falls to {ratio[k]:.0%} of its level before the cue.")
figs = dec.plot_properties(k, log_freq=True)

# %%
# The same component as an AverageTFR, at its strongest channel. In MNE's plot the
# baseline turns the drop into a blue band.

channel = dec.ch_names[dec.factors["channel"][:, k].argmax()]
figs = dec.to_tfr(k).plot(channel, baseline=(None, 0), mode="mean", title=channel)

# %%
# Baseline-corrected power has negative values. ``decompose`` then fits it signed, and
# ``nonneg=["freq"]`` would still keep the spectra positive.
