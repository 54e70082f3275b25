"""The evidence behind a fit: convergence, cross-validation and the choice of rank."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.model import Array
from ..figures import panel_grid, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZE = (4.0, 2.9)


class Sweep(NamedTuple):
    """The curves of a sweep, from rank 1 up; ``scores`` run from 0 to 1."""

    variance: Array
    mean_variance: Array
    diffit: Array
    smoothed: Array | None
    scores: dict[str, Array]
    suggested: int


def plot_convergence(
    history: Array, converged: bool, settings: dict[str, Any], axes: Any, show: bool
) -> "Figure":
    """Draw the objective and its relative decrease."""
    sweeps = np.arange(1, len(history) + 1)
    count = 1 if axes is not None and np.size(axes) == 1 else 2
    with panel_grid(count, 2, _SIZE, axes, show) as (fig, flat):
        flat[0].plot(sweeps, history, marker="." if len(history) < 30 else None)
        state = "Converged in" if converged else "Not converged after"
        flat[0].set(
            ylabel="Objective (data of norm 1)", title=f"{state} {len(history)} sweeps"
        )
        for ax in flat[1:]:
            gains = -np.diff(history) / np.maximum(history[:-1], 1e-300)
            if gains.any():
                ax.semilogy(sweeps[1:][gains > 0], gains[gains > 0], ".")
            if settings["tol"] and settings["stop"] == "objective":
                ax.axhline(settings["tol"], color="0.4", ls="--", label="tol")
                ax.legend(frameon=False)
            ax.set(ylabel="Relative decrease", title="Gain per sweep")
        for ax in flat:
            ax.set_xlabel("Sweep")
            ax.locator_params(axis="x", integer=True)
    return fig


def plot_smoothness(
    curves: dict[str, dict[str, Array]], chosen: dict[str, float], axes: Any, show: bool
) -> "Figure":
    """Draw the held-out error against the strength, relative to no graph."""
    if not curves:
        raise ValueError("No smoothness was cross-validated. Fit with smoothness='cv'.")
    with panel_grid(len(curves), 3, (4.8, 3.2), axes, show) as (fig, flat):
        for ax, (mode, curve) in zip(flat, curves.items()):
            strengths, errors = curve["strengths"], curve["errors"]
            change = 100 * (errors - errors[0]) / (errors[0].mean() or 1.0)
            spread = change.std(axis=1, ddof=1) / np.sqrt(change.shape[1])
            ax.errorbar(range(len(change)), change.mean(axis=1), spread, marker="o")
            best = list(strengths).index(chosen[mode])
            ax.axvline(best, color="C3", ls="--", label="Chosen")
            ax.axhline(0, color="0.6", lw=0.6)
            ax.set_xticks(range(len(change)), [f"{s:g}" for s in strengths])
            ax.set_xlabel(text(f"Smoothness of the {mode} mode"))
            ax.set_ylabel("Change in held-out error (%)")
            ax.set_title(
                f"Mean and standard error of {change.shape[1]} folds", fontsize="medium"
            )
            ax.legend(frameon=False)
    return fig


def plot_sweep(sweep: Sweep, axes: Any, show: bool) -> "Figure":
    """Draw the fit, its gains, DIFFIT and the scores of trust, against the rank."""
    variance, smoothed, suggested = (
        100 * sweep.variance,
        sweep.smoothed,
        sweep.suggested,
    )
    ranks = np.arange(1, len(variance) + 1)
    with panel_grid(4, 2, _SIZE, axes, show) as (fig, flat):
        fit, gains, diffit, trust = flat
        (best,) = fit.plot(ranks, variance, "o-", ms=4)
        named = {}
        if not np.array_equal(sweep.mean_variance, sweep.variance):
            (mean,) = fit.plot(ranks, 100 * sweep.mean_variance, lw=1)
            named = {"Best start": best, "Mean of the starts": mean}
        fit.set(ylabel="Explained variance (%)")
        added = np.diff(variance, prepend=0)
        gains.semilogy(ranks[added > 0], added[added > 0], "o-", ms=4)
        gains.set(ylabel="Gain over the last rank (%)")
        ratios = sweep.diffit
        diffit.plot(
            ranks, np.where(ratios > 0, ratios, np.nan), "o-", ms=4, label="DIFFIT"
        )
        if smoothed is not None:
            diffit.plot(ranks, smoothed, label="Smoothed")
            diffit.legend(frameon=False, fontsize="small")
        diffit.set(ylabel="DIFFIT (gain / next gain)")
        if np.any(ratios > 0):
            diffit.set_yscale("log")
        for count, (name, values) in enumerate(sweep.scores.items()):
            if np.isfinite(values).any():
                trust.plot(ranks, values, "o-", ms=4, color=f"C{count}", label=name)
        trust.set(ylabel="Score (1 is best; cut at 0)", ylim=(-0.05, 1.05))
        if trust.lines:
            trust.legend(frameon=False, fontsize="small")
        else:
            note = "No score is defined.\nPass n_init or split_half."
            box = {"color": "white"}
            trust.text(0.5, 0.5, note, ha="center", bbox=box, transform=trust.transAxes)
        for ax in flat:
            line = ax.axvline(suggested, color="C3", ls="--", lw=1)
            ax.set(xlabel="Rank", xlim=(0.5, ranks[-1] + 0.5))
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        named[f"Suggested: {suggested}"] = line
        fit.legend(named.values(), named, frameon=False, loc="lower right")
    return fig
