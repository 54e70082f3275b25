"""
Single trials
=============

*How does the response change from trial to trial, and does it predict behaviour?*

An average hides that, and a single trial is mostly background EEG. Here we estimate the ERP
of each trial, and ask whether a larger P3 goes with a faster reaction. The data are
**simulated**, because only then is each trial's true ERP known.
"""

# %%
# Fit the model
# -------------
# The response has an N1, a P2 and a P3, and its RMS is 0.4 of the background's.
# :func:`~mne_tensor.fit_erp` describes it by a few *components*, each a scalp map times a
# waveform, whose sizes differ between trials. Fit one subject at a time, with all their
# conditions. Pass ``by="condition"``, or denoising can remove most of a weak difference
# between them.

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy import stats

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

mne.set_log_level("warning")
epochs, truth = simulate_erp(240, snr=0.4, montage="biosemi32", rng=0)
model = mt.fit_erp(epochs, by="condition", rank=3)
print(model)

# %%
# Before and after
# ----------------
# Each row is a trial at Pz, with the fastest reactions at the bottom. On the right the
# P3 near 0.4 s shows in single trials, and the targets stand out as darker rows.
# The averages below are much the same.
fig = model.plot_image(epochs, channel="Pz", order="reaction_time")

# %%
# The components
# --------------
# Component 0 is the P3: parietal, late, and larger in targets. The other two are mixtures
# of the N1 and the P2, as their maps and double peaks show. That does no harm to the
# denoised trials, which are the sum of all three. But look at a component before you give
# it a name.
fig = model.decomposition.plot_components()

# %%
# Can they be measured in single trials? A score is a component's size in one trial, in SDs
# of the noise. It should be well above 1.
fig = model.plot_scores()

# %%
# How close to the truth?
# -----------------------
# The denoised trials should beat the recorded ones, and also the simplest guess for a
# trial: the average of its condition.
signal = np.einsum("r,ir,cr,tr->ict", truth.weights, *truth.factors.values())
is_target = epochs.events[:, 2] == epochs.event_id["target"]
averages = np.array([epochs[name].average().data for name in ("standard", "target")])
estimates = {
    "recorded": epochs.get_data(),
    "condition average": averages[is_target.astype(int)],
    "denoised": model.denoise(epochs).get_data(),
}
for name, estimate in estimates.items():
    print(
        f"{name}: RMS error {1e6 * np.sqrt(np.mean((estimate - signal) ** 2)):.2f} µV"
    )

# %%
# A table for statistics
# ----------------------
# Denoised trials are drawn towards their average, which suits pictures. For statistics
# take the amplitudes instead. They are in volts, and come with the metadata.
table = model.amplitudes(epochs)
table[["condition", "reaction_time", "component_0", "latency"]].head()

# %%
# Among the targets, the P3's amplitude predicts the reaction time. It does so as well as
# the mean voltage at the best channel and window, which we did not have to choose.
dec = model.decomposition
p3 = np.argmax(dec.times[np.abs(dec.factors["time"]).argmax(axis=0)])
measures = {
    "Pz from 0.3 to 0.45 s": epochs.get_data("Pz", tmin=0.3, tmax=0.45).mean((1, 2)),
    "P3 component": table[f"component_{p3}"].to_numpy(),
}
reaction = table["reaction_time"][is_target]
fig, axes = plt.subplots(1, 2, figsize=(7, 3), sharey=True, layout="constrained")
for ax, (name, values) in zip(axes, measures.items()):
    ax.plot(1e6 * values[is_target], reaction, ".")
    r = stats.pearsonr(values[is_target], reaction).statistic
    ax.set(xlabel=f"{name} (µV)", title=f"r = {r:.2f}")
axes[0].set_ylabel("Reaction time (s)")
plt.show()

# %%
# Test within the subject
# -----------------------
# The fit read the conditions, so a test of the denoised trials would be circular. The
# amplitudes are safe, because each trial is measured by a fit to other trials.
# :doc:`/denoising` lists the statistics that each output supports.

tests = mt.compare_conditions(table)
tests[["component", "contrast", "t", "p_corrected"]].round(4)
