"""A new container needs only an adapter."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose
from planted import planted

import mne_tensor as mt
from mne_tensor.tensors.adapters import registry
from mne_tensor.tensors.adapters.adapter import Adapter, Values
from mne_tensor.tensors.labeled import Labels, attach


@dataclass
class Movie:
    frames: np.ndarray


def test_an_adapter_reaches_fits_groups_and_the_way_back(monkeypatch):
    def read(movie):
        coords = dict(
            zip(("row", "column", "time"), map(np.arange, movie.frames.shape))
        )
        return attach(movie.frames, Labels("Movie", tuple(coords), coords))

    adapter = Adapter(
        ("Movie",),
        lambda inst: isinstance(inst, Movie),
        read,
        lambda labels, data: Movie(data),
        lambda movie: Movie(movie.frames.copy()),
        lambda movie: Values(movie.frames),
    )
    monkeypatch.setattr(registry, "ADAPTERS", [adapter, *registry.ADAPTERS])
    data, _ = planted((3, 5, 6, 7), 1)
    dec = mt.decompose([Movie(frames) for frames in data], 1, ridge=0)
    assert_allclose(dec.reconstruct()[1].frames, data[1], atol=1e-6)
    assert_allclose(dec.apply(Movie(data[2].copy()), exclude=0).frames, 0, atol=1e-6)
