"""
First steps
===========

Epochs are a box of numbers: trials by channels by times. A CP decomposition describes that
box as a few components, each with one scalp map, one time course and one loading per
trial. We try it on a simulated oddball experiment, where the answer is known.
"""

# %%
# sphinx_gallery_thumbnail_number = 2
import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

epochs, truth = simulate_erp(snr=1.0, rng=0)
fig = epochs["target"].average().plot()

# %%
# Three waves overlap in this average. One call takes them apart. ``graph="montage"`` asks
# neighbouring electrodes to have like loadings, which keeps noise out of the maps.

dec = mt.decompose(epochs, 3, graph="montage")
dec  # noqa: B018

# %%
# Each row is a component. The first is parietal, peaks near 0.38 s, and is larger in
# targets: the P3. The others, a frontal N1 and an occipital P2, are the same in both
# conditions. The fit never saw the labels. Black marks show means and 95% intervals.

fig = dec.plot_components()
print(f"Congruence with the planted components: {mt.congruence(dec, truth):.3f}")

# %%
# One component in depth
# ----------------------
# The trial loadings can be set against any metadata column. Within each of the two clouds,
# targets above and standards below, a larger P3 goes with a quicker response.

figs = dec.plot_properties(0, by="reaction_time")

# %%
# They also come as a table, from ``dec.to_data_frame()``, and can be tested.

mt.compare_conditions(dec).round(4)

# %%
# Back to MNE
# -----------
# A component is an ordinary Evoked, in volts.

fig = dec.to_evoked(0, condition="target").plot_joint(times=[0.3, 0.38, 0.46])

# %%
# As with ICA, ``apply`` removes components in place, here from a copy. Only the early
# waves are left. ``dec.save("sub-01-cp.h5")`` would keep the model.

without_p3 = dec.apply(epochs.copy(), exclude=[0])
fig = without_p3["target"].average().plot()
