"""Draw the figures of the README and the manual into docs/images."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import recordings

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp

IMAGES = Path(__file__).parents[1] / "docs" / "images"
DPI = 100
# Chosen because both hand areas replicate in this subject, as they do not in all.
SUBJECT = 2
# The components of each figure, by their titles, so that a new recipe cannot silently
# put others under the captions.
SHOWN = {
    "components": ["CP3, 12 Hz", "CP6, 12 Hz", "O1, 12 Hz"],
    "pitfalls": ["AF7, 24 Hz", "Fpz, 6 Hz", "Fz, 12 Hz"],
}


def motor(folder: Path) -> None:
    """Draw three rhythms of one PhysioNet subject, and three components that mislead."""
    epochs = recordings.motor_epochs(folder, SUBJECT, -1.0, 4.0)
    dec = mt.fit_components(epochs, fmin=6, fmax=30)
    for name, titles in SHOWN.items():
        picks = [dec.titles.index(title) for title in titles]
        figure = dec.plot_components(picks, show=False)
        figure.savefig(IMAGES / f"{name}.png", dpi=DPI)


def model(_: Path) -> None:
    """Draw simulated trials as the sum of their fitted components."""
    epochs, _truth = simulate_erp(snr=1.0, rng=0)
    dec = mt.fit_components(epochs, 3)
    figure = plt.figure(figsize=(10, 4.4), layout="constrained")
    grid = figure.add_gridspec(dec.rank, 7, width_ratios=[5, 0.7, 2, 0.5, 4, 0.5, 4])
    draw_trials(figure.add_subplot(grid[:, 0]), epochs)
    for k in range(dec.rank):
        axes = [figure.add_subplot(grid[k, column]) for column in range(1, 7)]
        scalp, course, trials = axes[1::2]
        for ax, sign in zip(axes[::2], ("+" if k else "≈", "×", "×")):
            ax.text(0.5, 0.5, sign, size=22, ha="center", va="center")
            ax.set_axis_off()
        mne.viz.plot_topomap(
            dec.factors["channel"][:, k], dec.info, axes=scalp, show=False
        )
        course.plot(dec.times, dec.factors["time"][:, k], color="k")
        trials.bar(range(len(epochs)), dec.factors["epoch"][:, k], 1.0, color="0.5")
        for ax in (course, trials):
            ax.set(yticks=[])
            ax.tick_params(labelbottom=k == dec.rank - 1)
            ax.spines[["top", "right", "left"]].set_visible(False)
        if k == 0:
            for ax, title in zip(axes[1::2], ("Map", "Time course", "Loadings")):
                ax.set_title(title)
    course.set_xlabel("Time (s)")
    trials.set_xlabel("Trial")
    figure.savefig(IMAGES / "model.png", dpi=DPI)


def draw_trials(ax, epochs: mne.Epochs, count: int = 5, offset: float = 0.07) -> None:
    """Draw the first trials as a stack of images, each of channels by times."""
    trials = epochs.get_data()[:count]
    limit = np.percentile(np.abs(trials), 99)
    for depth in reversed(range(count)):
        corner = depth * offset
        ax.imshow(
            trials[depth],
            "RdBu_r",
            vmin=-limit,
            vmax=limit,
            extent=(corner, corner + 1) * 2,
            zorder=-depth,
        )
        frame = plt.Rectangle((corner, corner), 1, 1, fill=False, zorder=-depth)
        ax.add_patch(frame)
    ax.text(0.5, -0.04, "Times", ha="center", va="top")
    ax.text(-0.03, 0.5, "Channels", ha="right", va="center", rotation=90)
    ax.text(0.07, 1.2, "Trials", ha="center", va="center", rotation=45)
    far = 1 + count * offset
    ax.set(xlim=(-0.1, far), ylim=(-0.1, far), title="The data: a tensor")
    ax.set_axis_off()


if __name__ == "__main__":
    recordings.run_parts(__doc__, {"motor": motor, "model": model})
