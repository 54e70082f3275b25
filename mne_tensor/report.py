"""A result as a section of an ``mne.Report``."""

from __future__ import annotations

from itertools import chain

import mne

from .results.base import Result
from .tensors.convert import Data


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
        For a sweep, the evidence and then the fit of the suggested rank are shown.
    title : str
        The heading of the section. It is shown as text, never read as HTML.
    inst : MNE object | list | dict | LabeledTensor | array | None
        The fitted data. With them, a decomposition also shows its outliers.
    tags : tuple of str
        Tags by which the report can be filtered.
    """
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    if not isinstance(result, Result):
        raise TypeError(
            "result must be a Decomposition, a RankSweep or another result, got "
            f"{type(result).__name__}."
        )
    # MNE escapes titles itself.
    place = {"section": str(title), "tags": tags}
    for name, part in chain(result.report_parts(), result.data_parts(inst)):
        if isinstance(part, str):
            report.add_html(part, name, **place)
            continue
        try:
            report.add_figure(part, name, image_format="png", **place)
        finally:
            plt.close(part)
