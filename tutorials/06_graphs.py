"""
Graphs from montage, connectivity and regions
=============================================

A graph tells the fit which channels should look alike. It can come from the positions of
the sensors, from the data, or from a hypothesis. Neighbours and regions are shown on
a simulation, whose maps are known; connectivity on PhysioNet's motor recordings.
"""

# %%
import matplotlib.pyplot as plt
from tutorial_data import motor_epochs

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

epochs, truth = simulate_erp(20, snr=0.15, noise="white", rng=0)
fig = mt.montage_graph(epochs.info).plot()

# %%
# Neighbours
# ----------
# The montage graph links each electrode to those around it. How strongly should it count?
# Cross-validation hides some channels of each trial and tries to predict them. The error
# falls while the graph removes noise, and rises once it blurs the sources.

plain = mt.decompose(epochs, 3)
smooth = mt.decompose(epochs, 3, graph="montage", smoothness="cv", rng=0)
fig = smooth.plot_smoothness()

# %%
# With only 20 noisy trials the plain maps (top) are bumpy, and the third is noise. The
# regularized fit (bottom) finds the occipital source as well.

fig, axes = plt.subplots(2, 3, figsize=(8, 4.5), layout="constrained")
for row, dec in zip(axes, (plain, smooth)):
    dec.plot_topomap(axes=row, show=False)
    print(f"Congruence of the maps: {mt.congruence(dec, truth, modes=['channel']):.3f}")

# %%
# Regions
# -------
# With a list, component k gets graph k, and ``None`` leaves one free. Here the first must
# lie at the front and the second at the back. Such a map looks focal whether or not a source
# is there, so check that a fit without regions shows it too, as the montage graph did.

front, back = (mt.region_graph(epochs.info, side) for side in ("front", "back"))
dec = mt.decompose(epochs, 3, graph=[front, back, None])
fig = dec.plot_components()

# %%
# Connectivity
# ------------
# Imaginary coherence links channels whose rhythms follow each other with a lag, and ignores
# volume conduction. We take it from half of the trials, and decompose the other half.

motor = motor_epochs(tmin=0.0, tmax=3.0)
graph = mt.connectivity_graph(motor[::2], fmin=8, fmax=13)
fig = graph.plot()

# %%
# The strongest edges run between distant sites, unlike those of the montage. But every pair
# has some weight, so this graph mostly evens the maps out: keep it weak.

spectra = mt.windowed_spectrum(motor[1::2], fmin=6, fmax=30, output="amplitude")
dec = mt.decompose(spectra, 3, graph=graph, smoothness=0.1)
fig = dec.plot_components()
