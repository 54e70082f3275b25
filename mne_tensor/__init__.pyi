from . import decoding as decoding
from . import simulation as simulation
from .components import fit_components, leading_patterns
from .decomposition import Decomposition, read_decomposition
from .erp import ERPModel, denoise, fit_erp, read_erp_model
from .fit.decompose import decompose
from .graphs.connectivity import connectivity_graph
from .graphs.graph import Graph, chain_graph
from .graphs.montage import montage_graph
from .graphs.regions import region_graph
from .inference import Bootstrap, compare_conditions, read_bootstrap
from .inference.bootstrap import bootstrap
from .report import add_to_report
from .rhythms import (
    RhythmGroup,
    RhythmModel,
    fit_rhythms,
    match_rhythms,
    read_rhythm_model,
)
from .selection.agreement import congruence
from .selection.result import RankSweep, read_rank_sweep
from .selection.sweep import sweep_ranks
from .study.reading import read_study
from .study.study import Study
from .tensors.convert import as_tensor
from .tensors.labeled import LabeledTensor
from .tensors.normalize.steps import Normalization
from .tensors.spectral.tfr import tfr_tensor
from .tensors.spectral.windows import windowed_spectrum

__version__: str
__all__ = [
    "Bootstrap",
    "Decomposition",
    "ERPModel",
    "Graph",
    "LabeledTensor",
    "Normalization",
    "RankSweep",
    "RhythmGroup",
    "RhythmModel",
    "Study",
    "add_to_report",
    "as_tensor",
    "bootstrap",
    "chain_graph",
    "compare_conditions",
    "congruence",
    "connectivity_graph",
    "decompose",
    "denoise",
    "fit_components",
    "fit_erp",
    "fit_rhythms",
    "leading_patterns",
    "match_rhythms",
    "montage_graph",
    "read_bootstrap",
    "read_decomposition",
    "read_erp_model",
    "read_rank_sweep",
    "read_rhythm_model",
    "read_study",
    "region_graph",
    "sweep_ranks",
    "tfr_tensor",
    "windowed_spectrum",
]
