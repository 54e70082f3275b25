"""
Components of power
===================

Single-trial spectra have four modes: trial, channel, frequency and time. We fit those of
an uncleaned recording, PhysioNet's first subject opening and closing a fist. Without that
recording in MNE's cache, a simulated stand-in takes its place, and says so.
"""

# %%
# Prepare
# -------

# sphinx_gallery_thumbnail_number = 2
import numpy as np
from tutorial_data import motor_epochs

import mne_tensor as mt

epochs = motor_epochs(tmin=-1.5, tmax=4.0)
freqs = np.arange(6.0, 31.0)
tfr = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=20).crop(-1.0, 3.5)

# %%
# Power has a long tail, so a plain fit chases blinks and bursts. A trial that has a
# component to itself shows by a leverage near 1, and the fit warns of it.

plain = mt.decompose(tfr, 6, tol=1e-5, verbose="error")
fig = plain.plot_outliers(tfr)

# %%
# Fit
# ---
# ``normalize="auto"`` clips the bursts, removes the 1/f background, takes the square root
# and smooths over time. Read each row as where, at what frequency, when, and in which
# trials. A spectrum that rises with frequency, on a map at the rim, is muscle.

dec = mt.decompose(tfr, 6, normalize="auto", tol=1e-5)
fig = dec.plot_components()

# %%
# The component that falls most after the cue, as an AverageTFR in the data's units. In
# MNE's plot, the baseline turns the fall into a blue band.

course = dec.factors["time"]
k = int(
    np.argmin(course[dec.times > 0.5].mean(axis=0) - course[dec.times < 0].mean(axis=0))
)
channel = dec.ch_names[dec.factors["channel"][:, k].argmax()]
figs = dec.to_tfr(k).plot(channel, baseline=(None, 0), mode="mean", title=channel)

# %%
# Check the rank
# --------------
# Too few components merge sources, and too many split them. A sweep fits every rank. Real
# EEG has ever smaller sources, so the explained variance seldom has a sharp elbow. Read the
# split-half curve: what does not come back in the other trials should not be interpreted.

sweep = mt.sweep_ranks(tfr, 10, normalize="auto", split_half=True, tol=1e-5, rng=0)
fig = sweep.plot()

# %%
# The summary gives the suggested rank, and how far to trust it. ``sweep[6]`` is a fit.

sweep  # noqa: B018

# %%
# Test and report
# ---------------
# The fit saw no labels, so its loadings can be tested. In real recordings, components of
# power seldom tell the hands apart; the sources of :doc:`03_rhythms` do.

mt.compare_conditions(dec).round(3)

# %%

print(dec.methods())
