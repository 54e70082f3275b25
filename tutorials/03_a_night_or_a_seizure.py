"""
A night or a seizure
====================

*What happens in a long recording that has no trials, and when?*

The power of a continuous recording varies over channels, frequencies and time. We describe
it as a few *components*, each with a map, a spectrum and an activity that rises and falls.
That turns hours of EEG into a few curves. It is a tool for research, not for diagnosis.
"""

# %%
# A night
# -------
# We take two EEG channels with scored sleep stages. The line printed below says whether
# they are a night from Sleep-EDF or a simulated hour, whose stages are far more distinct
# than real ones. The fit does not read the stages. We ask for six components, as fewer can
# merge spindles with alpha.

import mne
from tutorial_data import seizure_raw, sleep_raw

import mne_tensor as mt

mne.set_log_level("warning")
raw = sleep_raw()
dec = mt.fit_components(raw, 6, fmax=30)
fig = dec.plot_components()

# %%
# Each row is a component. With so few channels its map is a pair of bars, and its spectrum
# is what names it. On the right is its activity, over the stages in colour. Look for slow
# waves (below 4 Hz) that rise in deep sleep, N3, and for spindles (11 to 16 Hz) in N2.
# Do not interpret a row that is marked as not replicated: it did not come back in fits to
# two halves of the recording.
#
# Do the stages differ?
# ---------------------
# Neighbouring moments resemble each other, and must not count as independent samples. So
# the test cuts each stage into blocks, long enough to be nearly independent. Each dot is a
# block. The result holds for this recording, and says nothing about other sleepers.

tests = mt.compare_conditions(dec)
fig = tests.plot_effects()

# %%
# Mark the events
# ---------------
# ``to_annotations`` gives the spans in which a component is above a threshold. We take the
# component whose peak is nearest to the frequency of spindles. The default threshold is 3 SDs
# of the background. Check the marks against the signal, as below, before you count them.

k = (dec.describe()["freq"] - 13).abs().idxmin()
marks = dec.to_annotations(raw, k)
print(f"{dec.titles[k]}: {len(marks)} spans")

marked = raw.copy().set_annotations(marks)
marked.annotations.rename({marks.description[0]: "spindle?"})
middle = marked.annotations.onset[len(marks) // 2] - raw.first_time
fig = marked.plot(start=middle - 4, duration=8, scalings={"eeg": 6e-5})

# %%
# A seizure
# ---------
# This recording is always **simulated**: two minutes from three depth electrodes, A to C.
# Fast activity starts on contacts A2 to A4 at 60 s. At 68 s, a rhythm of 8 Hz follows on
# B5 to B7.

raw = seizure_raw()
dec = mt.fit_components(raw, 2)
fig = dec.plot_components()

# %%
# Contacts are drawn as bars, by electrode. The two phases of the seizure come out as two
# components, and their marks tell which came first. Power is computed in windows of time,
# so an onset is blurred by some tenths of a second.

for k, title in enumerate(dec.titles):
    for mark in dec.to_annotations(raw, k):
        print(f"{title}: from {mark['onset']:.1f} s, for {mark['duration']:.1f} s")

# %%
# Notice that the larger component is the spread, and not the onset: read the activities
# before you name a place. ``dec.get_sources(other_raw)`` follows the same components through
# another recording of this patient, and ``dec.plot_sources(raw)`` lets you scroll through them.
