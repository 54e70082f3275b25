"""
A BIDS study with a factorial test
==================================

*Is the effect of the condition smaller in patients than in controls?*

We go from a folder of recordings to a table of main effects and interactions. The study
is **simulated**: 12 controls and 12 patients did the oddball task of
:doc:`02_erp_components_in_a_group`. In patients, the P3 gains a third as much from a
target. Nothing else differs between the groups.
"""

# %%
# The folder
# ----------
# We write the study as raw BIDS, which needs ``mne-bids`` and ``pybv``. Put your own
# folder in the place of ``root``. It can also hold the derivatives of mne-bids-pipeline, or
# just a file of epochs or averages for each subject.

# sphinx_gallery_thumbnail_number = 2
import tempfile
from pathlib import Path

import mne
from tutorial_data import write_oddball_study

import mne_tensor as mt

mne.set_log_level("warning")
folder = tempfile.TemporaryDirectory()
root = Path(folder.name)
write_oddball_study(root)
print(*sorted(file.name for file in root.glob("sub-01/eeg/*")), sep="\n")

# %%
# Read it
# -------
# :func:`~mne_tensor.read_study` cuts trials around the events, and averages them by
# condition. It does no preprocessing of its own: filter, re-reference or clean each
# recording in ``prepare``. Always print the study, to see who has what and whether
# anything was left out.

study = mt.read_study(
    root,
    "averages",
    conditions=["target", "standard"],
    tmin=-0.2,
    tmax=0.8,
    prepare=lambda raw: raw.filter(None, 30),
)
print(study)

# %%
# The columns of ``participants.tsv`` come along, and can be tested by name.

study.facts.head(4)

# %%
# Find the waves
# --------------
# Fit patients and controls together, so that a component means the same in both. The fit
# reads neither the groups nor the conditions.

dec = mt.fit_components(study, 3)
fig = dec.plot_components()

# %%
# Test group × condition
# ----------------------
# Name the factors, and any covariates to adjust for. That the condition varies within
# subjects and the group between them is read from the data. There is a row for each *term*
# (a main effect or the interaction) and each component, and ``p_corrected`` allows for all
# nine.

tests = mt.compare_conditions(dec, by=["group", "condition"], covariates=["age"])
tests[["term", "component", "t", "effect_size", "p_corrected"]].round(3)

# %%
# The interaction answers our question. It is a difference of differences: target less
# standard in controls, less the same in patients. As planted, it shows in the P3
# (component 2) alone: see the panel at the bottom right.

fig = tests.plot_effects()

# %%
# To follow up an interaction, test the groups in one condition at a time.

in_targets = mt.compare_conditions(dec, by="group", condition="target")
in_targets[["component", "contrast", "t", "p_corrected"]].round(3)

# %%
# Keep the results
# ----------------
# The loadings go to R or a spreadsheet as a CSV file, and the figures into an MNE report.
# The :doc:`command </command>` ``mne-tensor`` does such an analysis without a script.

dec.to_data_frame().to_csv(root / "loadings.csv", index=False)
report = mne.Report(title="Oddball study")
mt.add_to_report(report, dec, title="Components")
report.save(root / "report.html", open_browser=False)
print(tests.methods())

folder.cleanup()
