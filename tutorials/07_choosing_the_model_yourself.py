"""
Choosing the model yourself
===========================

*What if the recipes of* ``fit_components`` *do not suit my data?*

:func:`~mne_tensor.fit_components` makes every choice for you. Underneath it lies
:func:`~mne_tensor.decompose`, which fits the model that you specify. Here we choose the
number of components, and add what we know about the maps. The data are **simulated**
oddball trials with three waves, so each choice can be checked against the truth.
"""

# %%
# How many components?
# --------------------
# Their number is called the *rank*. Too low a rank merges sources, and too high a one
# splits them or fits noise. A sweep fits every rank in turn, and with ``split_half`` also
# two halves of the trials.

# sphinx_gallery_thumbnail_number = 3
import matplotlib.pyplot as plt
import mne

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

mne.set_log_level("warning")
epochs, truth = simulate_erp(60, snr=0.5, noise="white", rng=0)
sweep = mt.sweep_ranks(epochs, 6, split_half=True, rng=0)
fig = sweep.plot()
print("Suggested rank:", sweep.suggest())

# %%
# After three components the explained variance levels off (top left), and the halves
# agree less and less (bottom right). The other two panels show the same elbow as a gain.
#
# Recordings have ever smaller sources, and seldom show such an elbow. Then take a rank at
# which the halves still agree. ``sweep[3]`` is the fit of rank 3.
#
# Smooth maps
# -----------
# A *graph* links channels that should have similar values in a map. The montage graph
# links each electrode to those around it.

noisy, truth = simulate_erp(20, snr=0.15, noise="white", rng=0)
fig = mt.montage_graph(noisy.info).plot()

# %%
# It helps most when data are scarce, as with these 20 noisy trials. ``smoothness`` is the
# graph's strength, and ``"cv"`` chooses it by cross-validation. We score each fit by its
# *congruence* with the planted maps, which is 1 for a perfect match.

fits = {
    "Without a graph": mt.decompose(noisy, 3),
    "With the montage graph": mt.decompose(
        noisy, 3, graph="montage", smoothness="cv", rng=0
    ),
}
fig = plt.figure(figsize=(8, 5), layout="constrained")
for row, (name, dec) in zip(fig.subfigures(2), fits.items()):
    dec.plot_topomap(axes=row.subplots(1, 3), show=False)
    score = mt.congruence(dec, truth, modes=["channel"])
    row.suptitle(f"{name}: congruence {score:.2f}")
plt.show()

# %%
# Without the graph the maps are bumpy, and the third is noise. With it, the occipital
# source comes out as well. :func:`~mne_tensor.connectivity_graph` makes a graph from the
# data instead of the positions.
#
# A hypothesis about place
# ------------------------
# With a list, each component gets its own graph, and ``None`` leaves one free. Here the
# first must lie at the front and the second at the back. ``unimodal`` asks for time courses
# with one peak.

front, back = (mt.region_graph(noisy.info, side) for side in ("front", "back"))
dec = mt.decompose(noisy, 3, graph=[front, back, None], unimodal="time")
fig = dec.plot_components()

# %%
# Such a map looks focal whether or not a source lies there. Believe it only if a fit
# without regions shows it too, as the one with the montage graph did.
#
# Start from a recipe
# -------------------
# A result of ``fit_components`` keeps the explicit calls that give the same fit. Copy
# them, and change what you need.

print(mt.fit_components(epochs, 3).calls)
