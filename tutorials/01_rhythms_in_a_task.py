"""
Rhythms in a task
=================

*Which rhythms change during my task, and do they differ between the conditions?*

The usual analysis takes the power in a band, at a channel and in a window, all of which
you must choose beforehand. Here the data choose. Subjects opened and closed their left or
right fist, which is known to weaken the mu (8 to 13 Hz) and beta (13 to 30 Hz) rhythms
over the motor cortex on the opposite side. We see whether the method finds that by itself.
"""

# %%
# The data
# --------
# A group is a dict from each subject's name to their Epochs. These run from 1.5 s before
# the cue to 4 s after it. They were high-passed and given an average reference, but not
# cleaned. The line printed below says whether they are PhysioNet's recordings or a
# simulated stand-in, whose effects are far clearer than real ones.

# sphinx_gallery_thumbnail_number = 2
import mne
import numpy as np
from tutorial_data import motor_group

import mne_tensor as mt

mne.set_log_level("warning")
group = motor_group()

# %%
# Find the components
# -------------------
# Given a band, :func:`~mne_tensor.fit_components` computes the power of every trial, and
# describes it as a sum of *components*. Each has a map (where), a spectrum (at which
# frequency) and an activity (when, and in which trials). We ask for twelve, because eyes
# and muscles will take some. For a single subject, pass their Epochs in place of the dict.

dec = mt.fit_components(group, 12, fmin=6, fmax=30)
components = dec.describe()
components.round(2)

# %%
# A component is named after the peaks of its map and its spectrum. Its ``reliability``
# says how well it agrees between fits to two halves of the subjects, from 0 to 1. From 0.7
# on it counts as replicating, and those that do come first. Here are the first six.

fig = dec.plot_components(range(6))

# %%
# Read each row from left to right: where, at which frequency, when, and in which
# condition. Not every row is a rhythm of the brain, even if it replicates. Suspect the eyes
# if a map lies at the forehead, and muscle if it lies at the rim and has high frequencies.
# A patch of background activity can take a component too, as the frontal ones of the
# simulation do.
#
# The motor rhythms
# -----------------
# We take the most reliable component over each hand area. That choice looks at the maps
# only, and not at the difference that we are about to test.

motor = [
    components[components["channel"].isin(area)]["reliability"].idxmax()
    for area in (["C3", "CP3", "C5", "CP5"], ["C4", "CP4", "C6", "CP6"])
]
fig = dec.plot_components(motor)

# %%
# Both lose power after the cue at 0 s, and end lower when the opposite hand moves. Look
# before the cue too. In the recordings the curves differ there already, perhaps as a trace
# of the previous trial, so the cue may not cause the whole difference.
#
# Test them
# ---------
# A trial's *loading* is the component's mean activity from the cue on, with no baseline
# subtracted. The fit never saw which hand moved, so testing the loadings is not circular.
# The tests are paired over subjects,
# and ``p_corrected`` allows for all twelve components.

tests = mt.compare_conditions(dec).assign(title=dec.titles)
tests[["title", "contrast", "t", "p_corrected", "reliability"]].round(3)

# %%
# The motor components have opposite signs: left minus right is positive over the left
# hemisphere, and negative over the right. In the recordings, only the right one survives
# the correction. A component at the forehead differs there as well, probably because the
# subjects look towards the cue. So check the map of whatever is significant.
#
# The recipe was developed on these recordings, so expect less of new ones.
#
# One subject's sources
# ---------------------
# A map of power has no polarity, so it gives neither a time course in volts nor a dipole.
# For those, :func:`~mne_tensor.fit_rhythms` unmixes one subject's signals, much as ICA does.
# We show the two sources whose power drops most after the cue.

epochs = group["sub-01"]
rhythms = mt.fit_rhythms(epochs, fmin=6, fmax=30)
dropping = np.argsort(rhythms.change)[:2]
fig = rhythms.plot_components(dropping)

# %%
# These are the mu rhythms of the two hemispheres, with a peak near 12 Hz.
# ``rhythms.get_sources(epochs)`` gives their signals, and ``rhythms.to_map(k)`` an Evoked
# for ``mne.fit_dipole``. :func:`~mne_tensor.match_rhythms` finds them again in other subjects.
