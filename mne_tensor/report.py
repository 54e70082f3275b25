"""A result as a section of an ``mne.Report``."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import Any

import mne

from .decomposition import Decomposition
from .erp import ERPModel
from .fit.result import diagnose
from .selection.result import RankSweep
from .viz.components import has_tfr, n_pages


def add_to_report(
    report: mne.Report,
    result: Decomposition | RankSweep | ERPModel,
    *,
    title: str,
    tags: tuple[str, ...] = ("tensor",),
) -> None:
    """Add a summary and the figures of a result to a report, in place.

    Parameters
    ----------
    report : mne.Report
        The report.
    result : Decomposition | RankSweep | ERPModel
        For a sweep, the evidence and then the fit of the suggested rank are shown.
    title : str
        The heading of the section. It is shown as text, never read as HTML.
    tags : tuple of str
        Tags by which the report can be filtered.
    """
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    if not isinstance(result, Decomposition | RankSweep | ERPModel):
        raise TypeError(
            "result must be a Decomposition, a RankSweep or an ERPModel, got "
            f"{type(result).__name__}."
        )
    # MNE escapes titles itself.
    place = {"section": str(title), "tags": tags}
    for name, part in _parts(result):
        if isinstance(part, str):
            report.add_html(part, name, **place)
            continue
        try:
            report.add_figure(part, name, image_format="png", **place)
        finally:
            plt.close(part)


def _parts(result: Decomposition | RankSweep | ERPModel) -> Iterator[tuple[str, Any]]:
    """Yield titled HTML and figures, one at a time."""
    if isinstance(result, RankSweep):
        yield "Sweep", result._repr_html_()
        yield "Choice of rank", result.plot(show=False)
        yield from _parts(result[result._suggestion().rank])
    elif isinstance(result, ERPModel):
        yield "Summary", result._repr_html_()
        yield "Component scores", result.plot_scores(show=False)
        yield from _component_pages(result.decomposition)
    else:
        notes = (
            f'<p class="alert alert-warning">{html.escape(message)}</p>'
            for message in diagnose(result)
        )
        yield "Summary", result._repr_html_() + "".join(notes)
        yield from _component_pages(result)
        if has_tfr(result):
            yield "Time-frequency maps", result.plot_tfr(show=False)
        if result.smoothness_cv:
            yield "Choice of smoothness", result.plot_smoothness(show=False)
        yield "Convergence", result.plot_convergence(show=False)


def _component_pages(dec: Decomposition) -> Iterator[tuple[str, Any]]:
    pages = n_pages(dec)
    for page in range(pages):
        name = "Components" + f", page {page + 1} of {pages}" * (pages > 1)
        yield name, dec.plot_components(page=page, show=False)
