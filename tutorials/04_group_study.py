"""
A group study
=============

From 14 PhysioNet subjects to a table: does the mu rhythm differ between the hands? Each
subject who is not in MNE's cache is replaced by a simulated stand-in, which says so.
"""

# %%
# Prepare
# -------
# The current source density sharpens the maps. Blinks hardly sway a geometric mean.

import mne
import numpy as np
from scipy.stats import gmean
from tutorial_data import motor_epochs

import mne_tensor as mt

mne.set_log_level("warning")
freqs = np.arange(6.0, 31.0, 2)
group = {"left": {}, "right": {}}
for subject in range(1, 15):
    epochs = motor_epochs(subject, tmin=-1.5, tmax=4.0)
    epochs = mne.preprocessing.compute_current_source_density(epochs)
    tfr = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=8).crop(
        -1.2, 3.7
    )
    for hand, subjects in group.items():
        subjects[f"S{subject}"] = tfr[hand].average(lambda x: gmean(x, axis=0))

# %%
# Fit
# ---
# Maps, spectra and time courses are shared. Each subject has a loading for each hand, and
# the fit does not know which is which.

dec = mt.decompose(group, 8, individual="condition", normalize="auto", tol=1e-5)
dec  # noqa: B018

# %%
# Check
# -----
# Resampling the subjects gives bands, and says in what share of the resamples a component
# comes back. Fourteen subjects are few: treat a low share with caution.

resamples = mt.bootstrap(group, dec, n=20, rng=0, verbose="error")
resamples.to_data_frame().round(2)

# %%
# Test
# ----
# Paired tests over subjects, corrected over the eight components.

table = mt.compare_conditions(dec)
table.round(3)

# %%
# The three largest effects. In the last panel, each line is a subject. The first has
# opposite signs over the two hemispheres: mu is weaker opposite the hand that moves.

fig = resamples.plot(table["t"].abs().nlargest(3).index)

# %%
# Report
# ------

print(resamples.methods())

# %%
# Each hemisphere apart
# ---------------------
# To see the two sides as components of their own, fit only the decreases of power, from a
# baseline that both hands share. They are nonnegative, and so come out local. This is a
# second analysis of the same data: in a study, choose one beforehand.

steps = mt.Normalization(
    transform="log", common_baseline=(None, -0.2), smooth=0.25, keep="decrease"
)
dec = mt.decompose(
    group, 12, individual="condition", normalize=steps, graph="montage", tol=1e-5, rng=0
)
table = mt.compare_conditions(dec)
pair = [table["t"].idxmin(), table["t"].idxmax()]
fig = dec.plot_components(pair)
table.loc[pair].round(3)
