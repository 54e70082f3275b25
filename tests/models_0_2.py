"""One model of each kind that release 0.2 could save or pickle, and a question for each.

The files in tests/data/0.2 were written by running this with that release.
"""

import gzip
import pickle
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from released import decoding_data
from version2 import epochs

import mne_tensor as mt
from mne_tensor import decoding

FOLDER = Path(__file__).parent / "data" / "0.2"


def averages():
    e = epochs()
    return {
        side: {f"s{n}": e[4 * n : 4 * n + 4][side].average() for n in range(3)}
        for side in ("left", "rëcht")
    }


def estimates():
    return [
        mne.VolSourceEstimate(trial, [np.arange(4)], 0.0, 0.01, "sample")
        for trial in epochs().get_data()[:3]
    ]


def connectivity():
    from mne_connectivity import EpochSpectralConnectivity

    values = np.abs(1e6 * epochs().get_data()[:, :3, :5])
    return EpochSpectralConnectivity(
        values, np.arange(8.0, 13), 3, indices=([1, 2, 2], [0, 0, 1]), method="coh"
    )


def annotated():
    return epochs().set_annotations(mne.Annotations([2.0], [0.1], ["BAD_blink"]))


def power():
    return mt.tfr_tensor(epochs(), [20.0, 25, 30, 35], n_cycles=3, decim=4)


def rhythms(part=slice(None)):
    return mt.fit_rhythms(decoding_data()[0][part], fmin=6, fmax=30, rank=3)


def windows():
    return decoding.sliding_spectra(decoding_data()[2], ["a", "b"], step=0.5)


def cases():
    """Return, by name, how to fit, how to read, and what to ask of the model."""
    e, (cued, y, _, _) = epochs(), decoding_data()
    facts = pd.DataFrame({"age": [20, 30, 40]}, ["s0", "s1", "s2"])
    as_fit, as_decoder = mt.read_decomposition, decoding.read_decoder
    return {
        "annotated": (
            lambda: mt.decompose(annotated(), 2, graph={"time": "chain"}),
            as_fit,
            lambda dec: (
                dec.reconstruct().annotations.onset * dec.transform(annotated())
            ),
        ),
        "power": (
            lambda: mt.decompose(power(), 2, normalize="auto", graph="montage"),
            as_fit,
            lambda dec: dec.to_tfr(0).data[:2] * dec.transform(power())[:4, :1],
        ),
        "shifted": (
            lambda: mt.decompose(e, 1, max_shift=0.03),
            as_fit,
            lambda dec: dec.transform(e) * (1 + dec.latencies),
        ),
        "stacked": (
            lambda: mt.decompose(averages(), 1, subjects=facts),
            as_fit,
            lambda dec: dec.reconstruct()["left"]["s1"].data * dec.to_evoked(0).nave,
        ),
        "observations": (
            lambda: mt.decompose(
                averages(), 1, individual="condition", subjects=facts, normalize="auto"
            ),
            as_fit,
            lambda dec: dec.reconstruct()["rëcht"]["s2"].data,
        ),
        "own-maps": (
            lambda: mt.decompose(averages(), 1, individual="channel"),
            as_fit,
            lambda dec: dec.to_map(0, subject="s1").data,
        ),
        "sources": (
            lambda: mt.decompose(estimates(), 1),
            as_fit,
            lambda dec: dec.to_stc(0).data,
        ),
        "connectivity": (
            lambda: mt.decompose(connectivity(), 1),
            as_fit,
            lambda dec: dec.reconstruct().get_data(),
        ),
        "sweep": (
            lambda: mt.sweep_ranks(e, 2, rng=0),
            mt.read_rank_sweep,
            lambda sweep: sweep[2].transform(e) * sweep.diffit()[0],
        ),
        "bootstrap": (
            lambda: mt.bootstrap(e, mt.decompose(e, 1), n=3, rng=0),
            mt.read_bootstrap,
            lambda result: result.intervals["time"] * result.congruence.mean(),
        ),
        "erp": (
            lambda: mt.fit_erp(e),
            mt.read_erp_model,
            lambda model: model.denoise(e).get_data()[:2],
        ),
        "erp-by": (
            lambda: mt.fit_erp(e, by="condition"),
            mt.read_erp_model,
            lambda model: model.amplitudes(e)["gain"].to_numpy(),
        ),
        "erp-icv": (
            lambda: mt.fit_erp(e, rank=2, method="icv", target="aud/rëcht"),
            mt.read_erp_model,
            lambda model: model.denoise(e).get_data()[:2],
        ),
        "rhythm-model": (
            rhythms,
            mt.read_rhythm_model,
            lambda model: model.to_data_frame(cued).filter(like="component").to_numpy(),
        ),
        "rhythm-group": (
            lambda: mt.match_rhythms([rhythms(slice(12)), rhythms(slice(12, 24))], 2),
            mt.read_rhythm_model,
            lambda group: group.to_map(0).data * group.similarity.mean(),
        ),
        "features": (
            lambda: decoding.TensorFeatures(2, rng=0).fit(cued, y),
            as_decoder,
            lambda features: features.transform(cued),
        ),
        "rhythm-features": (
            lambda: decoding.RhythmFeatures(2).fit(cued),
            as_decoder,
            lambda features: features.transform(cued),
        ),
        "trial-decoder": (
            lambda: decoding.TrialDecoder(rank=2, rng=0).fit(cued, y),
            as_decoder,
            lambda decoder: decoder.predict_proba(cued),
        ),
        "continuous-decoder": (
            lambda: decoding.ContinuousDecoder(rank=2, rng=0).fit(
                windows(), windows().states
            ),
            as_decoder,
            lambda decoder: decoder.predict_proba(windows()),
        ),
        "erp-decoder": (
            lambda: decoding.ERPDecoder().fit(e, e.events[:, 2]),
            as_decoder,
            lambda decoder: decoder.predict_proba(e),
        ),
    }


def inputs():
    """Return what users pickle besides models."""
    return {
        "tensor": mt.as_tensor(averages(), individual="condition"),
        "graph": mt.montage_graph(epochs().info),
        "normalization": mt.Normalization(clip=5, scale="channel"),
        "windows": windows()[:3],
    }


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    models, answers = inputs(), {}
    for name, (fit, _, ask) in cases().items():
        models[name] = fit().save(FOLDER / f"{name}.h5", overwrite=True)
        answers[name] = ask(models[name])
    np.savez_compressed(FOLDER / "answers.npz", **answers)
    (FOLDER / "models.pickle.gz").write_bytes(gzip.compress(pickle.dumps(models)))
