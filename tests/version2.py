"""The data behind the files of format 2 in tests/data. Run it to write them anew."""

from pathlib import Path

import numpy as np
from planted import eeg_info, epochs_of

import mne_tensor as mt
from mne_tensor.decoding import ERPDecoder, RhythmFeatures, read_decoder

DATA = Path(__file__).parent / "data"


def epochs():
    times, sizes = np.arange(60), np.resize([1.0, 2.0], 12)[:, None, None]
    signal = sizes * np.outer([1, 2, -1, 0.5], np.exp(-0.5 * ((times - 30) / 5) ** 2))
    # Noise that no change of a random generator can alter.
    noise = np.sin(np.arange(12 * 4 * 60) ** 2.0 % 1009).reshape(12, 4, 60)
    data = np.pad(1e-6 * (signal + 0.4 * noise), ((0, 0), (0, 12), (0, 0)))
    return epochs_of(data, eeg_info()).pick(range(4))


def cases():
    """Return, by name, how to fit, how to read, and what to ask of the model."""
    e = epochs()
    y, group = e.events[:, 2], {"x": e[:6], "y": e[6:]}
    return {
        "bootstrap": (
            lambda: mt.bootstrap(e, mt.decompose(e, 1, max_shift=0.03), n=3, rng=0),
            mt.read_bootstrap,
            lambda result: result.decomposition.transform(e),
        ),
        "group": (
            lambda: mt.decompose(group, 1, normalize="auto"),
            mt.read_decomposition,
            lambda dec: dec.reconstruct(group)["y"].get_data(),
        ),
        "erp": (
            lambda: mt.fit_erp(e, by="condition"),
            mt.read_erp_model,
            lambda model: (
                model.amplitudes(e)["gain"] * model.denoise(e).get_data()[:, 1, 30]
            ),
        ),
        "erp-decoder": (
            lambda: ERPDecoder().fit(e, y),
            read_decoder,
            lambda d: d.predict_proba(e),
        ),
        "rhythms": (
            lambda: RhythmFeatures(2).fit(e),
            read_decoder,
            lambda f: f.transform(e),
        ),
    }


if __name__ == "__main__":
    answers = {}
    for name, (fit, _, ask) in cases().items():
        answers[name] = ask(fit().save(DATA / f"{name}-v2.h5", overwrite=True))
    np.savez_compressed(DATA / "answers-v2.npz", **answers)
