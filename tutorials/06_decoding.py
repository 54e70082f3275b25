"""
Decoding
========

*Can I tell from the EEG which hand moves, with and without cues?*

A subject opens and closes the left or the right fist, with rest in between. We first
classify the cued trials as they unfold, and then follow the state through a recording
without being told when anything happens. The first line of output says whether the data are
PhysioNet's first subject or a simulated stand-in, which is easier to decode.
"""

# %%
# Cued trials
# -----------
# :class:`~mne_tensor.decoding.TrialDecoder` classifies trials by their power; for evoked
# responses there is :class:`~mne_tensor.decoding.ERPDecoder`. Both work as scikit-learn
# estimators, and take Epochs. Here we compute the power ourselves, to use it several times.
# The recording has three runs of 15 trials. Trials of one run resemble each other, so
# we always test on a run that the decoder has not seen.

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.model_selection import LeaveOneGroupOut
from tutorial_data import motor_raw

from mne_tensor.decoding import (
    ContinuousDecoder,
    TensorFeatures,
    TrialDecoder,
    plot_accuracy,
    plot_states,
    sliding_spectra,
)

mne.set_log_level("warning")
raw = motor_raw()
events, names = mne.events_from_annotations(raw, {"left": 1, "right": 2})
epochs = mne.Epochs(raw, events, names, -1.0, 4.0, baseline=None, preload=True)
freqs = np.arange(8.0, 31.0, 2.0)
power = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=10)
hands = np.where(epochs.events[:, 2] == 1, "left", "right")
runs = epochs.selection // 15

accuracy = []
for train, test in LeaveOneGroupOut().split(hands, groups=runs):
    decoder = TrialDecoder(rng=0).fit(power[train], hands[train])
    accuracy.append(decoder.score_over_time(power[test], hands[test]))
print(f"Accuracy at the end of the trial: {np.mean(accuracy, axis=0)[-1]:.0%}")
fig = plot_accuracy(accuracy, power.times, chance=0.5)

# %%
# Each point uses the spectra up to its time, and evidence accumulates after the cue at
# 0 s. The band spans the three test runs, and shows how far 15 trials let the curve
# wander. Report the accuracy at a time fixed beforehand, such as the end: the peak of a
# noisy curve flatters. Look before the cue, too: what departs from chance there
# is luck, or a trace of the previous trial.
#
# What does the decoder use?
# --------------------------
# The decoder splits the difference between the classes into *components*, each a scalp map
# times a spectrum, and measures how much of each a trial holds. We repeat that step on all
# trials, and draw the largest component.

features = TensorFeatures(layout="contrast", rng=0).fit(power, hands)
dec = features.decomposition_
# A component's sign is arbitrary: make it read as left minus right.
left, right = dec.factors["condition"][:, 0]
pattern = features.patterns_[0] * np.sign(
    (left - right) * dec.factors["time"][:, 0].sum()
)
channel, freq = np.unravel_index(np.abs(pattern).argmax(), pattern.shape)

fig, (head, spectrum) = plt.subplots(1, 2, figsize=(7, 2.8), layout="constrained")
image, _ = mne.viz.plot_topomap(pattern[:, freq], dec.info, axes=head, show=False)
fig.colorbar(image, label="Left − right (a.u.)")
head.set_title(f"At {freqs[freq]:g} Hz")
spectrum.plot(freqs, pattern[channel], marker="o")
spectrum.axhline(0, color="0.6", lw=0.8)
spectrum.set(
    xlabel="Frequency (Hz)",
    ylabel="Left − right (a.u.)",
    title=f"At {dec.ch_names[channel]}",
)
plt.show()

# %%
# The mu and beta rhythms, near 12 and 24 Hz, weaken over the motor cortex opposite the
# moving hand, so left minus right is positive over the left hemisphere and negative over
# the right. A pattern at the eyes or the neck would warn us of an artefact.
#
# Without cues
# ------------
# :func:`~mne_tensor.decoding.sliding_spectra` takes the spectrum of the last second,
# eight times a second, and labels it from the annotations. We train on two runs and
# decode the third. ``predict`` uses only the past, as a live decoder must. It has a
# Markov model, which knows that states last a while. For comparison we also decide from
# each window alone.

spectra = sliding_spectra(raw, ["rest", "left", "right"])
train, test = spectra[spectra.runs < 2], spectra[spectra.runs == 2]
print(f"Always answering rest would score {np.mean(test.states == 'rest'):.0%}")

fig, axes = plt.subplots(2, figsize=(8, 4.8), layout="constrained")
methods = {"Each window alone": "independent", "Markov model": "filter"}
for ax, (name, method) in zip(axes, methods.items()):
    decoder = ContinuousDecoder(TensorFeatures(layout="contrast"), method=method, rng=0)
    labels = decoder.fit(train, train.states, train.runs).predict(test)
    plot_states(labels, test.states, test.times, axes=ax, show=False)
    ax.set_ylabel(name)
plt.show()

# %%
# Grey is the true state, and the thin bars are the decoded one. This is much harder
# than classifying whole trials: on the real recording, neither decoder does clearly better
# than always answering rest. Single windows flicker. The Markov model steadies them,
# but waits for evidence before it switches, so its errors follow the changes. With
# states of only 4 s, the delay costs more than the steadiness gains. It pays when states
# last longer: see :doc:`/validation`.
#
# Live data, and back to MNE
# --------------------------
# A stream takes the spectra in chunks as they arrive, and gives the same labels.
# They can go back onto the recording, to be seen in ``raw.plot()``.

stream = decoder.stream()
live = np.concatenate([stream.push(test[i : i + 4]) for i in range(0, len(test), 4)])
print("The stream agrees with predict:", np.array_equal(live, labels))
decoded = raw.copy().set_annotations(test.to_annotations(labels))
print(decoded.annotations)
