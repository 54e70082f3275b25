"""Every container, every model and every kind of change, for tests/test_matrix.py.

A new container needs an entry in CONTAINERS, and a new model one in MODELS. The tests
fail until it has one, and then run it against all the rest.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import mne
import numpy as np

import mne_tensor as mt
from mne_tensor import decoding
from mne_tensor.simulation import simulate_erp

FREQS = np.arange(6.0, 25, 3)


@cache
def _recording():
    epochs = simulate_erp(24, montage="biosemi16", snr=1, sfreq=64.0, rng=0)[0]
    # Sensor noise, so that the data fill every dimension.
    noise = np.random.default_rng(0).standard_normal(epochs.get_data().shape)
    epochs.get_data(copy=False)[:] += 0.2 * epochs.get_data().std() * noise
    return epochs


def recording():
    return _recording().copy()


def classes(count):
    """Return the trials' classes, stretched over this many samples."""
    codes = _recording().events[:, 2]
    return codes[np.arange(count) * len(codes) // count]


def raw_of(epochs):
    return mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)


def wavelets(inst, **options):
    return inst.compute_tfr("morlet", FREQS, n_cycles=FREQS / 3, decim=2, **options)


def thirds(convert):
    return lambda epochs: [convert(epochs[start::3]) for start in range(3)]


def estimates(kind):
    def convert(epochs):
        data, points = epochs.get_data().mean(axis=0), np.arange(len(epochs.ch_names))
        parts = {"SourceEstimate": 2, "VolSourceEstimate": 1, "MixedSourceEstimate": 3}
        return getattr(mne, kind)(data, np.array_split(points, parts[kind]), 0, 0.01)

    return thirds(convert)


def connectivity(epochs):
    from mne_connectivity import EpochSpectralConnectivity

    power = epochs.compute_psd(fmin=6, fmax=12).get_data()[:, :6]
    pairs = np.tril_indices(4, -1)
    return EpochSpectralConnectivity(
        power, np.arange(power.shape[2]) + 6.0, 4, indices=pairs, method="csd"
    )


#: By kind, how to make it from Epochs. These have an Info, which tells their preparation.
WITH_INFO = {
    "Epochs": lambda e: e,
    "Evoked": thirds(lambda e: e.average()),
    "EpochsTFR": wavelets,
    "AverageTFR": thirds(lambda e: wavelets(e).average()),
    "RawTFR": lambda e: wavelets(raw_of(e)),
    "EpochsSpectrum": lambda e: e.compute_psd(fmin=4, fmax=26),
    "Spectrum": thirds(lambda e: e.compute_psd(fmin=4, fmax=26).average()),
    "LabeledTensor": lambda e: mt.tfr_tensor(e, FREQS, n_cycles=FREQS / 3, decim=4),
    "Raw": raw_of,
    "one Evoked": lambda e: e.average(),
    "complex TFR": lambda e: wavelets(e, output="complex"),
    "SlidingSpectra": lambda e: decoding.sliding_spectra(raw_of(e), step=0.5),
}
CONTAINERS = WITH_INFO | {
    "ndarray": lambda e: e.get_data(),
    "SourceEstimate": estimates("SourceEstimate"),
    "VolSourceEstimate": estimates("VolSourceEstimate"),
    "MixedSourceEstimate": estimates("MixedSourceEstimate"),
    "Connectivity": connectivity,
}
#: Those whose first mode is the trials.
TRIALS = ("Epochs", "EpochsTFR", "EpochsSpectrum", "complex TFR", "ndarray")


class Model(NamedTuple):
    """What makes the model, its reader, and its methods that take new data.

    ``cases`` are pairs: the container that it is fitted to, and the one that it is given.
    """

    maker: Callable
    fit: Callable
    read: Callable
    uses: dict[str, Callable]
    cases: list[tuple[str, str]]


def own(*kinds):
    return [(kind, kind) for kind in kinds]


def calls(*names):
    return {name: lambda m, x, name=name: getattr(m, name)(x) for name in names}


def estimator(kind, options, uses, cases):
    def fit(X):
        count = len(X) if hasattr(X, "__len__") else X.shape[0]
        return kind(**options).fit(X, classes(count))

    return Model(kind, fit, decoding.read_decoder, uses, cases)


def removal(model, inst):
    copy = [x.copy() for x in inst] if isinstance(inst, list) else inst.copy()
    return model.apply(copy, exclude=0)


_SIGNALS = ("Raw", "one Evoked", "complex TFR", "SlidingSpectra")
_ERP = calls("amplitudes", "denoise")
_RHYTHMS = {"fmin": 6, "fmax": 24, "rank": 3}
_DECIDE = calls("predict_proba", "predict")
_FEATURES = {"rank": 2, "rng": 0}


def _rhythms(uses, cases):
    def fit(inst):
        return mt.fit_rhythms(inst, tol=1e-3, **_RHYTHMS)

    return Model(mt.fit_rhythms, fit, mt.read_rhythm_model, uses, cases)


def _erp(uses=_ERP, **options):
    def fit(epochs):
        return mt.fit_erp(epochs, max_shift=0, **options)

    return Model(mt.fit_erp, fit, mt.read_erp_model, uses, own("Epochs"))


def _decomposition(uses, cases):
    def fit(inst):
        return mt.decompose(inst, 2, tol=1e-3, rng=0)

    return Model(mt.decompose, fit, mt.read_decomposition, uses, cases)


def _components(cases, **options):
    def fit(inst):
        with warnings.catch_warnings():
            # These few trials need not give components that replicate.
            warnings.filterwarnings("ignore", ".*(replicate|reliab)")
            return mt.fit_components(inst, 2, rng=0, **options)

    uses = calls("transform", "get_sources")
    return Model(mt.fit_components, fit, mt.read_decomposition, uses, cases)


MODELS = {
    "waves": _components(own("Epochs")),
    "power": _components([*own("Epochs"), *own("Raw")], fmin=8, fmax=24),
    "decompose": _decomposition(
        calls("transform", "reconstruct"),
        [*own(*(k for k in CONTAINERS if k not in _SIGNALS)), ("Epochs", "one Evoked")],
    ),
    "decompose, applied": _decomposition(
        {"apply": removal}, own("Epochs", "Evoked", "EpochsTFR")
    ),
    "erp": _erp(),
    "erp by condition": _erp(by="condition"),
    "erp icv": _erp(method="icv", target="target", rank=2, ridge=0.01),
    "rhythm power": _rhythms(
        calls("to_data_frame"),
        [
            *own("Epochs", "Raw", "complex TFR"),
            ("Epochs", "complex TFR"),
            ("complex TFR", "Epochs"),
            ("Raw", "Epochs"),
        ],
    ),
    "rhythm sources": _rhythms(
        calls("get_sources") | {"apply": removal},
        [*own("Epochs", "Raw"), ("Epochs", "one Evoked"), ("complex TFR", "Raw")],
    ),
    "features": estimator(
        decoding.TensorFeatures,
        _FEATURES,
        calls("transform"),
        own("EpochsTFR", "EpochsSpectrum", "SlidingSpectra"),
    ),
    "trial decoder": estimator(
        decoding.TrialDecoder, _FEATURES, _DECIDE, own("Epochs", "EpochsTFR")
    ),
    "continuous decoder": estimator(
        decoding.ContinuousDecoder,
        _FEATURES,
        _DECIDE | {"stream": lambda model, X: model.stream().push(X)},
        own("SlidingSpectra"),
    ),
    "erp decoder": estimator(
        decoding.ERPDecoder,
        {"max_shift": 0},
        _DECIDE,
        [*own("Epochs"), ("Epochs", "ndarray")],
    ),
    "rhythm features": estimator(
        decoding.RhythmFeatures, {"fmax": 24}, calls("transform"), own("Epochs")
    ),
}


def with_another_channel(epochs):
    info = mne.create_info(["EOG"], epochs.info["sfreq"], "eog")
    eye = mne.EpochsArray(epochs.get_data()[:, :1], info, epochs.events, epochs.tmin)
    return epochs.add_channels([eye], force_update_info=True)


def projected(epochs):
    return epochs.add_proj(mne.compute_proj_epochs(epochs, n_eeg=1)).apply_proj()


def rounded(epochs):
    return epochs.apply_function(lambda x: x.astype(np.float32).astype(float))


#: Changes that leave the answer as it is. All but the first need channel names.
HARMLESS = {
    "single precision": rounded,
    "channel order": lambda e: e.reorder_channels(e.ch_names[::-1]),
    "another channel": with_another_channel,
}
#: By the word that the message must hold. All but the first need an Info.
HARMFUL = {
    "scale": lambda e: e.apply_function(lambda x: 1e6 * x),
    "reference": lambda e: e.set_eeg_reference(),
    "projector": projected,
    "filter": lambda e: e.filter(None, 14, method="iir"),
    "channel type": lambda e: e.set_channel_types({"Cz": "seeg"}),
    "Cz": lambda e: e.drop_channels(["Cz"]),
}


def numbers(answer):
    """Return any answer as an array, with the EEG channels in a fixed order."""
    if isinstance(answer, list):
        return np.array([numbers(part) for part in answer])
    if hasattr(answer, "filter") and hasattr(answer, "columns"):
        return answer.filter(regex="component|gain").to_numpy()
    if isinstance(answer, np.ndarray):
        return answer
    if isinstance(answer, mt.LabeledTensor):
        return answer.data.take(np.argsort(answer.coords["channel"]), 1)
    if not hasattr(answer, "ch_names"):
        return answer.data if hasattr(answer, "data") else answer.get_data()
    return answer.get_data(picks=sorted(set(answer.ch_names) - {"EOG"}))
