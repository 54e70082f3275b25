"""
Choosing the rank
=================

Too few components merge sources, and too many split them or fit noise. A sweep fits every
rank and gathers the evidence. We start with a simulation, whose rank is known.
"""

# %%
import numpy as np
from tutorial_data import motor_epochs

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

epochs, truth = simulate_erp(snr=1.0, rng=0)
sweep = mt.sweep_ranks(epochs, 7, n_init=2, split_half=True, rng=0)
fig = sweep.plot()

# %%
# The explained variance (top left) bends at 3, the planted rank. The gain per rank (top
# right) drops there to a level floor, and DIFFIT, the ratio of successive gains, peaks.
# Bottom right, the fits to two halves of the trials agree up to rank 3 and then drift apart.

dec = sweep[sweep.suggest()]
print(f"Congruence with the truth: {mt.congruence(dec, truth):.3f}")

# %%
# A recording
# -----------
# Real EEG has ever more, ever smaller sources, so its curve seldom has so sharp an elbow.

freqs = np.arange(8.0, 31.0, 2)
power = mt.tfr_tensor(motor_epochs(), freqs, n_cycles=freqs / 2, decim=16)
sweep = mt.sweep_ranks(power, 10, normalize="auto", split_half=True, tol=1e-5, rng=0)
fig = sweep.plot()

# %%
# The summary gives the suggested rank, the reason, and how far to trust it; ``suggest``
# warns whenever the evidence is weak. Then look at the split-half curve: components that
# do not come back in the other half of the trials should not be interpreted.

sweep  # noqa: B018
