"""
The two motor rhythms
=====================

From a recording to the source of the mu rhythm in each hemisphere, its weakening, and its
place in the head. We take PhysioNet's first subject, or a simulated stand-in that says so.
"""

# %%
# No cleaning is needed, and no label is read. The sources come by the height of their peak.

import matplotlib.pyplot as plt
import mne
import numpy as np
from tutorial_data import motor_epochs

import mne_tensor as mt

mne.set_log_level("warning")
epochs = motor_epochs(tmin=-1.5, tmax=4.0)
rhythms = mt.fit_rhythms(epochs, fmin=6, fmax=30)
rhythms.describe().head(10).round(2)

# %%
# The motor sources are those whose power drops most after the cue. Each has a peak near
# 12 Hz, and is weaker when the opposite hand moves.

motor = np.argsort(rhythms.change)[:2]
fig = rhythms.plot_components(motor)

# %%
# That choice used no label, so we may test the two between the hands.

table = rhythms.to_data_frame(tmin=0.5)
mt.compare_conditions(table[["condition", *(f"component_{k}" for k in motor)]]).round(4)

# %%
# Their place
# -----------
# A map is a field, so MNE can fit a dipole to it. We use a sphere for the head, and weigh
# the errors by the covariance of the band.

sphere = mne.make_sphere_model("auto", "auto", epochs.info)
cov = mne.compute_covariance(epochs.copy().filter(6, 30), method="diagonal_fixed")
fig, axes = plt.subplots(1, 2, figsize=(7, 3.4), layout="constrained")
for k in motor:
    evoked = rhythms.to_map(k).set_eeg_reference(projection=True)
    dipole = mne.fit_dipole(evoked, cov, sphere)[0]
    x, y, z = 1e3 * (dipole.pos[0] - sphere["r0"])
    axes[0].plot(x, y, "o", label=f"Component {k}")
    axes[1].plot(x, z, "o")
for ax, title, label in zip(axes, ("From above", "From behind"), ("Front", "Up")):
    ax.add_patch(plt.Circle((0, 0), 1e3 * sphere.radius, fill=False))
    ax.set(aspect="equal", title=title, xlabel="Right (mm)", ylabel=f"{label} (mm)")
fig.legend(frameon=False, loc="outside lower center", ncols=2)
plt.show()
