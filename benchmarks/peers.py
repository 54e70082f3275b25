"""One call per library: ``fit(work, start, sweeps)`` gives a model and its errors.

The errors are relative, one per sweep, or None where a library keeps none. Stopping
rules and printing are off, and every library gets its own copy of the start.
"""

import numpy as np

import mne_tensor as mt


def _copy(start):
    return [factor.copy() for factor in start]


def ours(work, start, sweeps, **options):
    options = {"nonneg": work.nonneg, "ridge": 0, "tol": 0, **options}
    dec = mt.decompose(
        work.data, work.rank, init=(None, start), max_iter=sweeps, **options
    )
    return (dec.weights, list(dec.factors.values())), np.sqrt(2 * dec.history)


def tensorly(work, start, sweeps):
    from tensorly.cp_tensor import CPTensor
    from tensorly.decomposition import non_negative_parafac_hals, parafac

    fit = non_negative_parafac_hals if work.nonneg else parafac
    init = CPTensor((np.ones(work.rank), _copy(start)))
    return fit(
        work.data,
        work.rank,
        n_iter_max=sweeps,
        init=init,
        tol=1e-300,
        return_errors=True,
    )


def tensortools(work, start, sweeps):
    import tensortools as tt

    fit = tt.ncp_hals if work.nonneg else tt.cp_als
    limits = {"max_iter": sweeps - 1, "min_iter": sweeps, "verbose": False}
    result = fit(work.data, work.rank, init=tt.KTensor(_copy(start)), **limits)
    return (None, list(result.factors)), result.obj_hist


def pytensorlab(work, start, sweeps):
    import pytensorlab as tl

    options = tl.CPDAlsOptions(sweeps, tol_relfval=0.0, tol_relstep=0.0, display=0)
    model, _ = tl.cpd_als(work.data, tl.PolyadicTensor(_copy(start)), options)
    return (None, list(model.factors)), None


def pytensorlab_defaults(work):
    """Compress, start and stop as it sees fit."""
    import pytensorlab as tl

    return None, list(tl.cpd(work.data, work.rank, print_steps=False)[0].factors)


def pyttb(work, start, sweeps):
    import pyttb as ttb

    options = {"stoptol": 0, "maxiters": sweeps, "printitn": 0, "fixsigns": False}
    model = ttb.cp_als(
        ttb.tensor(work.data), work.rank, init=ttb.ktensor(_copy(start)), **options
    )[0]
    return (model.weights, model.factor_matrices), None


def pygenten(work, start, sweeps):
    import pygenten
    import pyttb as ttb

    options = {"tol": 0.0, "maxiters": sweeps, "printitn": 0}
    model = pygenten.cp_als(
        ttb.tensor(work.data), rank=work.rank, init=ttb.ktensor(_copy(start)), **options
    )[0]
    return (model.weights, model.factor_matrices), None


def pyttb_gcp(work, start, steps, loss):
    """Fit nonnegative factors by L-BFGS-B; ``loss`` is a function and its derivative."""
    import pyttb as ttb
    from pyttb.gcp.optimizers import LBFGSB

    model = ttb.gcp_opt(
        ttb.tensor(work.data), work.rank, (*loss, 0.0), LBFGSB(maxiter=steps, factr=1, pgtol=0),
        init=ttb.ktensor(_copy(start)), printitn=0,
    )[0]  # fmt: skip
    return model.weights, model.factor_matrices


def pyttb_apr(work, start, sweeps):
    import pyttb as ttb

    options = {"stoptol": 1e-30, "maxiters": sweeps, "printitn": 0}
    model = ttb.cp_apr(
        ttb.tensor(work.data), work.rank, init=ttb.ktensor(_copy(start)), **options
    )[0]
    return model.weights, model.factor_matrices


def matcouply(work, start, sweeps, laplacian, ridge):
    """Fit with a graph on the last mode. Each slice gets a middle factor of its own."""
    from matcouply.decomposition import cmf_aoadmm

    a, b, c = _copy(start)
    return cmf_aoadmm(
        list(work.data), work.rank, init=(None, (a, [b.copy() for _ in a], c)),
        n_iter_max=sweeps, l2_penalty=ridge, generalized_l2_penalty={2: laplacian},
        tol=None, absolute_tol=None, random_state=0,
    )  # fmt: skip


SIGNED = {
    "TensorLy": tensorly,
    "pyTensorlab": pytensorlab,
    "tensortools": tensortools,
    "pyttb": pyttb,
    "pygenten": pygenten,
}
NONNEG = {"TensorLy": tensorly, "tensortools": tensortools}
