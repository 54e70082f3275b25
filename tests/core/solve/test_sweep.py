"""The objective, recomputed from the factors, falls in every sweep and over every run."""

from dataclasses import replace

import numpy as np
import pytest
from planted import full, planted, unit_laplacian
from scipy.special import huber, kl_div

import mne_tensor as mt
from mne_tensor.core.compiled import kernels_for
from mne_tensor.core.search.starts import random_start
from mne_tensor.core.solve.iterate import Iterate
from mne_tensor.core.solve.loop import run
from mne_tensor.core.solve.sweep import sweep
from mne_tensor.core.solve.updates import SOLVERS
from mne_tensor.fit.options import Options, prepare

SPARSE = {"sparsity": {"mode2": 0.2}}
CASES = [
    *({"solver": solver} for solver in ("als", "hals", "gd")),
    *({"solver": solver, "nonneg": True} | SPARSE for solver in ("hals", "apg", "mu")),
    *({"loss": loss} for loss in ("kl", "is", "huber")),
    {"unimodal": ["mode1", "mode2"]} | SPARSE,
    {"fixed": "mode2", "solver": "apg"},
]


def problem_and_objective(options, masked):
    data, _ = planted(nonneg=True, noise=0.3)
    mask = np.random.default_rng(0).random(data.shape) > 0.2 * masked
    data /= np.linalg.norm(data[mask])
    given = Options(
        graph={"mode1": "chain"}, smoothness=0.5, ridge=0.01, mask=mask, **options
    )
    problem = prepare(mt.as_tensor(data), 3, given).problem
    laplacian, level = unit_laplacian(mt.chain_graph(10)), problem.store.level

    def objective(model):
        _, b, c = model.factors
        x, y = data[mask], full(model.weights, [f.T for f in model.factors])[mask]
        if given.loss == "kl":
            loss = kl_div(x, y).sum() / x.sum()
        elif given.loss == "is":
            ratio = (x + level) / (y + level)
            loss = np.mean(ratio - np.log(ratio) - 1)
        else:
            loss = huber(level or np.inf, x - y).sum()
        costs = 0.01 + 0.5 * np.vecdot(b, b @ laplacian)
        costs += 0.2 * bool(given.sparsity) * np.abs(c).sum(axis=1) ** 2 / 14
        return loss + model.weights**2 @ costs / 2

    return problem, objective


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("options", CASES, ids=str)
def test_every_plain_sweep_lowers_the_objective(options, masked):
    """No safeguard is at work here: the loop would drop a sweep that rises."""
    problem, objective = problem_and_objective(options, masked)
    start = random_start(problem, 3, np.random.default_rng(1))
    model = Iterate.of(start, problem.penalty, kernels_for(1))
    values = [objective(model)]
    for _ in range(12):
        # A new solver has no momentum of its own.
        state = sweep(problem, SOLVERS[problem.solver](), model)
        values.append(objective(model))
        assert state.objective == pytest.approx(values[-1], rel=1e-8)
    assert np.all(np.diff(values) < 0)


@pytest.mark.parametrize("options", CASES, ids=str)
def test_the_history_is_the_objective_of_each_shorter_run(options):
    problem, objective = problem_and_objective(options, masked=True)
    start, lengths = (
        random_start(problem, 3, np.random.default_rng(1)),
        [1, 2, 5, 12, 25],
    )
    fits = [run(replace(problem, max_iter=n, tol=0), start) for n in lengths]
    values = [objective(fit.model) for fit in fits]
    np.testing.assert_allclose(fits[-1].history[np.subtract(lengths, 1)], values, 1e-8)
    assert np.all(np.diff(values) <= 0) and values[-1] < values[0]
