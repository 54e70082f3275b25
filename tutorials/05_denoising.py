"""
Single-trial ERPs
=================

An average hides how the response changes from trial to trial, and a single trial is
mostly background EEG. Here we recover the trials of a simulated oddball experiment, and ask
whether a larger P3 goes with a faster reaction.
"""

# %%
# The simulated response has a P3, an N1 and a P2. Its RMS is 0.4 of the background's.
# ``by="condition"`` keeps the difference between the conditions: most of it on
# real recordings, where a fit without labels keeps 2%.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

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
# What was kept
# -------------
# We asked for three components. Left to itself the fit takes four, and splits the P3,
# which is in both the average and the difference. A score is a component's size
# in one trial, in SDs of the noise: well above 1, single trials can be measured.
fig = model.plot_scores()

# %%
# The components are on the sensors and in volts. Only the parietal, late one differs
# between the conditions.
fig = model.decomposition.plot_components()

# %%
# We know the truth, so we can compare with the usual stand-in for a single trial, the
# average of its condition.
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
# take the amplitudes, which are not, and come with the metadata.
table = model.amplitudes(epochs)
table.head()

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
# Each trial's amplitudes come from a fit to other trials, so they can be tested between
# conditions although the fit read the labels. The denoised trials cannot: see
# :doc:`/denoising` for what the output does and does not support.

mt.compare_conditions(table).round(7)
