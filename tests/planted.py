"""Data with known components, and dense references, free of the package's own code."""

import mne
import numpy as np
import pandas as pd


def full(weights, factors):
    letters = "abcdef"[: len(factors)]
    terms = ",".join(f"{letter}r" for letter in letters)
    return np.einsum(f"r,{terms}->{letters}", weights, *factors, optimize=True)


def model_of(dec):
    return full(dec.weights, [dec.factors[mode] for mode in dec.modes])


def planted(shape=(12, 10, 14), rank=3, nonneg=False, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal((size, rank)) for size in shape]
    factors = [f**2 for f in factors] if nonneg else factors
    # Of like size, so that no component hides behind another.
    factors = [f / np.sqrt(np.mean(f**2, axis=0)) for f in factors]
    data = full(np.linspace(1, 0.7, rank), factors)
    error = noise * data.std() * rng.standard_normal(shape)
    return data + (np.abs(error) if nonneg else error), factors


def gradient(residual, factors, mode):
    """Contract a tensor with every factor but one."""
    letters = "abcdef"[: len(factors)]
    others = [m for m in range(len(factors)) if m != mode]
    terms = ",".join(f"{letters[m]}r" for m in others)
    formula = f"{letters},{terms}->{letters[mode]}r"
    return np.einsum(formula, residual, *(factors[m] for m in others), optimize=True)


def unit_laplacian(graph):
    return graph.laplacian / np.linalg.eigvalsh(graph.laplacian)[-1]


def eeg_info(montage="biosemi16", sfreq=100.0):
    layout = mne.channels.make_standard_montage(montage)
    return mne.create_info(layout.ch_names, sfreq, "eeg").set_montage(layout)


def epochs_of(data, info=None):
    n = len(data)
    events = np.column_stack([200 * np.arange(1, n + 1), [0] * n, 1 + np.arange(n) % 2])
    metadata = pd.DataFrame(
        {
            "rt": np.where(np.arange(n) == 1, np.nan, np.arange(n) / 7),
            "größe": pd.Categorical(["klein", None, "groß"] * n)[:n],
        }
    )
    event_id = {"aud/left": 1, "aud/rëcht": 2}
    return mne.EpochsArray(
        data, info or eeg_info(), events, -0.1, event_id, metadata=metadata, proj=False,
        on_missing="ignore",
    )  # fmt: skip


def planted_epochs(n_epochs=12, info=None, noise=0.05, seed=0, n_times=30):
    info = info or eeg_info()
    data, factors = planted(
        (n_epochs, info["nchan"], n_times), 3, noise=noise, seed=seed
    )
    return epochs_of(1e-6 * data, info), factors


def planted_tfr(info=None, noise=0.05, seed=0):
    epochs, _ = planted_epochs(8, info)
    shape = (8, epochs.info["nchan"], 6, 10)
    data, factors = planted(shape, 3, nonneg=True, noise=noise, seed=seed)
    tfr = mne.time_frequency.EpochsTFRArray(
        epochs.info, 1e-10 * data, np.arange(10) / 100, np.arange(8.0, 20, 2),
        events=epochs.events, event_id=epochs.event_id, metadata=epochs.metadata,
    )  # fmt: skip
    return tfr, factors


def mixed_info():
    """Return 12 Neuromag triplets and 16 electrodes."""
    fiff = mne.io.constants.FIFF
    eeg = eeg_info()
    names = [f"MEG{place:02d}{kind}" for place in range(12) for kind in "123"]
    types = ["mag", "grad", "grad"] * 12 + ["eeg"] * 16
    info = mne.create_info(names + eeg.ch_names, 100.0, types)
    info.set_montage(eeg.get_montage())
    for index, channel in enumerate(info["chs"][:36]):
        channel["loc"][:3] = 1.1 * eeg["chs"][index // 3]["loc"][:3]
        axes = np.eye(3)[[1, 0, 2]] if index % 3 == 2 else np.eye(3)
        channel["loc"][3:] = axes.ravel()
        channel["coord_frame"] = fiff.FIFFV_COORD_DEVICE
    return info


def unit_scales(info):
    sizes = {"mag": 1e-13, "grad": 1e-11, "eeg": 1e-5}
    return np.array([sizes[kind] for kind in info.get_channel_types()])
