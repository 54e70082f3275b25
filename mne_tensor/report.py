"""A result as a section of an ``mne.Report``."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

import mne

from .results.base import Result
from .tensors.convert import Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_to_report(
    report: mne.Report,
    result: Result,
    *,
    title: str,
    inst: Data | None = None,
    tags: tuple[str, ...] = ("tensor",),
) -> None:
    """Add a summary and the figures of a result to a report, in place.

    Parameters
    ----------
    report : mne.Report
        The report.
    result : Decomposition | RankSweep | ERPModel
        The result to show; a `Bootstrap`, a `RhythmModel` or a `RhythmGroup` can be given
        too. For a sweep, the evidence and then the fit of the suggested rank are shown.
    title : str
        The heading of the section. It is shown as text, never read as HTML.
    inst : MNE object | list | dict | LabeledTensor | array | None
        The fitted data. With them, a decomposition also shows its outliers.
    tags : tuple of str
        Tags by which the report can be filtered.

    Examples
    --------
    >>> from mne_tensor import decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(20, snr=2.0, montage="biosemi16", rng=0)
    >>> report = mne.Report(verbose=False)
    >>> dec = decompose(epochs, 1, verbose=False)
    >>> add_to_report(report, dec, title="Oddball")
    >>> report.tags
    ('tensor',)

    ``report.save("oddball.html")`` then writes the page.
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    if not isinstance(result, Result):
        raise TypeError(
            "result must be a Decomposition, a RankSweep or another result, got "
            f"{type(result).__name__}."
        )
    add_parts(
        report, chain(result.report_parts(), result.data_parts(inst)), title, tags
    )


def add_parts(
    report: mne.Report,
    parts: Iterable[tuple[str, str | Figure]],
    section: str,
    tags: tuple[str, ...] = ("tensor",),
) -> None:
    """Add titled HTML and figures to a section, closing each figure."""
    import matplotlib.pyplot as plt

    # MNE escapes titles itself.
    place = {"section": str(section), "tags": tags}
    for name, part in parts:
        if isinstance(part, str):
            report.add_html(part, name, **place)
            continue
        try:
            report.add_figure(part, name, image_format="png", **place)
        finally:
            plt.close(part)


def parts_of_tests(table: Any) -> Iterator[tuple[str, str | Figure]]:
    """Yield the table that `compare_conditions` returned, its figure and its methods."""
    rows = table.to_html(
        index=False, classes="table", float_format="{:.3g}".format, na_rep=""
    )
    yield "Table of the tests", f'<div style="overflow-x: auto">{rows}</div>'
    yield "Effects", table.plot_effects(show=False)
    yield "Methods of the tests", f"<p>{html.escape(table.methods())}</p>"
