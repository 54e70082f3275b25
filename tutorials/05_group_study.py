"""
A fifth-order group study
=========================

Subjects and conditions are modes like any other. After Wang et al. (2018), we decompose
the inter-trial coherence of 14 simulated subjects whose left or right hand was stimulated.
"""

# %%
# The input is a dict from condition to a list with one AverageTFR per subject. Subject 3 has
# a bad channel: it is masked for that subject alone.

# sphinx_gallery_thumbnail_number = 2
import mne_tensor as mt
from mne_tensor.simulation import simulate_group

group, truth = simulate_group(rng=0)
for subjects in group.values():
    subjects[3].info["bads"] = ["C3"]
print(mt.as_tensor(group))

# %%
# The rank may well exceed the number of conditions. The gain drops after six: five
# responses, and the floor that coherence has even in noise.

sweep = mt.sweep_ranks(group, 9, tol=1e-4, rng=0)
fig = sweep.plot()
dec = sweep[sweep.suggest()]

# %%
# The first row is that floor, flat in every mode. The occipital response is the same for
# both hands. The other four are two mirrored pairs, beta and gamma, each opposite the hand
# that its last panel shows.

fig = dec.plot_components()

# %%
# Spectrum times time course gives each response's time-frequency map.

fig = dec.plot_tfr([1, 2, 3, 4, 5], log_freq=True)

# %%
# The model takes maps, spectra and time courses to be the same in everyone, and lets only
# the strength vary. A component with one tall bar belongs to one subject, not to the group.
# The strengths can be related to age, diagnosis or behaviour.

dec.to_data_frame("subject").head()

# %%
# ``reconstruct`` returns the input's nesting, here without the floor.

responses = dec.reconstruct(components=[1, 2, 3, 4, 5])
print(responses["left"][3])
