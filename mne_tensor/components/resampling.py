"""The search of `fit_components` again, on blocks that are drawn with replacement."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.model import Array
from ..decomposition import Decomposition
from ..fit.decompose import fit_quietly
from ..tensors.labeled import LabeledTensor
from .patterns import normalised, normalised_blocks, patterns_in


def resampled_profiles(
    tensor: LabeledTensor,
    dec: Decomposition,
    seeds: Sequence[int],
    step: Callable[[], None],
) -> tuple[list[list[Array]], int, str]:
    """Return each resample's maps and profiles (rank, size), the blocks' number and kind.

    Each fit starts from the profiles of ``dec``, and may end in another order.
    """
    recipe = dec.record.recipe
    assert recipe is not None
    weighting = dict(recipe.patterns)
    steps = weighting.pop("normalize")
    blocks = normalised_blocks(normalised(tensor, steps), steps)
    count, modes = len(blocks.counts), blocks.labels.modes
    options = recipe.profiles | {"graph": dec.graphs.get("channel")}
    maps, profiles = (dec.factors[mode].astype(float) for mode in modes)
    draws = []
    for seed in seeds:
        chosen = np.random.default_rng(seed).integers(count, size=count)
        patterns = patterns_in(blocks, chosen, **weighting)
        loadings = np.einsum(
            "pcx,cr,xr->pr", patterns.data, maps, profiles, optimize=True
        )
        fit = fit_quietly(
            patterns, dec.rank, (None, [loadings, maps, profiles]), **options
        )
        draws.append([fit.factors[mode].T for mode in modes])
        step()
    return draws, count, blocks.unit
