"""
ERP components in a group
=========================

*Which waves make up the ERP, and which of them differs between the conditions?*

The usual analysis takes the mean voltage at a channel and in a window that you must choose
beforehand, and neighbouring waves leak into it. Here we split the ERPs of a whole group
into waves, and test each wave's size.

The data are **simulated**, so we know the answer. Twenty subjects saw standards and
targets. Their responses hold a frontal N1 at 120 ms, an occipital P2 at 210 ms and a
parietal P3 at 380 ms. Only the P3 differs between the conditions. At the end we repeat the
analysis on recordings.
"""

# %%
# The data
# --------
# A group is a dict from each subject's name to their averages by condition. With your own
# files, :func:`~mne_tensor.read_study` makes it: see :doc:`04_a_bids_study`.

# sphinx_gallery_thumbnail_number = 2
import mne
from tutorial_data import erp_core_folder, oddball_epochs

import mne_tensor as mt

mne.set_log_level("warning")
group = {}
for number in range(1, 21):
    epochs = oddball_epochs(number).apply_baseline()
    group[f"sub-{number:02d}"] = {
        name: epochs[name].average() for name in ("target", "standard")
    }

targets = mne.grand_average([averages["target"] for averages in group.values()])
fig = targets.plot_joint(times=[0.12, 0.21, 0.38], title="Targets, grand average")

# %%
# Find the waves
# --------------
# Each *component* is a scalp map times a time course with one peak. All subjects share
# these two. What differs is the *loading*: the size of that wave in one subject's average
# of one condition.
#
# We ask for three components, as the grand average has three peaks. Recorded ERPs usually
# need six or more; leave the number out to have it chosen.

dec = mt.fit_components(group, 3)
fig = dec.plot_components()

# %%
# Each row is a wave. Its time course is positive, so the map carries the polarity: the N1's
# is blue. In the last panel, each line joins one subject's two loadings.
#
# Before you interpret a wave, look at its ``reliability``: how well it agrees between fits
# to two halves of the subjects, from 0 to 1. From 0.7 on it counts as replicating. That
# takes subjects: with five, expect nothing to replicate.

dec.describe().round(2)

# %%
# Test them
# ---------
# The fit did not know which average belongs to which condition, so testing its loadings is
# not circular. The tests are paired, and ``p_corrected`` allows for there being three.

tests = mt.compare_conditions(dec)
tests[["component", "contrast", "t", "effect_size", "p_corrected"]].round(4)

# %%
# As planted, only the last wave, the P3, differs. For your own statistics, the loadings
# come as a table.

dec.to_data_frame().head(4)

# %%
# Back to MNE
# -----------
# A component is an ordinary Evoked, in volts. Here is the P3 without the other two waves,
# beside the grand average. The fit favours compact waves, so it trims their tails.

curves = {
    "Targets, grand average": targets,
    "Targets, P3 alone": dec.to_evoked(2, condition="target"),
    "Standards, P3 alone": dec.to_evoked(2, condition="standard"),
}
figs = mne.viz.plot_compare_evokeds(
    curves, picks="Pz", ylim={"eeg": (-2, 12)}, show_sensors=False, truncate_xaxis=False
)

# %%
# Write it up
# -----------
# ``methods`` drafts the paragraph for a paper. ``dec.save("oddball-cp.h5")`` keeps the fit.

print(dec.methods())

# %%
# The same on recordings
# ----------------------
# The folder ``ERP_CORE/P3`` of MNE's ``misc`` data set has five subjects of ERP CORE's
# visual oddball task (Kappenman et al., 2021). This part runs if it is on your disk.
#
# A parietal wave near 530 ms is larger for targets (t = 5.2). But five subjects are too
# few: no wave replicates, and no p value can fall below 0.06. The summary says both.

if folder := erp_core_folder():
    dec = mt.fit_components(mt.read_study(folder))
    fig = dec.plot_components()
    print(mt.compare_conditions(dec).summary())
