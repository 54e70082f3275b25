"""Models with the fields that format version 3 added, and a question for each.

The files in tests/data/0.3 were written by running this with that release.
"""

from pathlib import Path

import mne
import numpy as np
from planted_sources import recording, rhythm_epochs, wave_epochs

import mne_tensor as mt

FOLDER = Path(__file__).parent / "data" / "0.3"
PICKS = ["Fz", "C3", "Cz", "Pz", "O1", "O2"]


def waves():
    return wave_epochs(count=16).pick(PICKS)


def rhythms():
    return rhythm_epochs(count=12).pick(PICKS)


def raw():
    raw = recording(0, 20, [("O2", 10.0, 5, 8, 2.0)], 300).pick(PICKS)
    return raw.set_annotations(mne.Annotations([5], [8], ["closed"]))


def sources(inst):
    return lambda dec: np.append(dec.get_sources(inst()).get_data(), dec.reliability)


CASES = {
    "waves": (lambda: mt.fit_components(waves(), 2), sources(waves)),
    "power": (
        lambda: mt.fit_components(rhythms(), 2, fmin=8, fmax=20),
        sources(rhythms),
    ),
    "raw": (lambda: mt.fit_components(raw(), 1, fmin=6, fmax=16), sources(raw)),
}

if __name__ == "__main__":
    mne.set_log_level("error")
    FOLDER.mkdir(exist_ok=True)
    answers = {
        name: ask(fit().save(FOLDER / f"{name}.h5", overwrite=True))
        for name, (fit, ask) in CASES.items()
    }
    np.savez_compressed(FOLDER / "answers.npz", **answers)
