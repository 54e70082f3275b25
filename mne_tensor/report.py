"""A result as a section of an ``mne.Report``."""

from __future__ import annotations

import mne

from .decomposition.base import Result


def add_to_report(
    report: mne.Report,
    result: Result,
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
    if not isinstance(result, Result):
        raise TypeError(
            "result must be a Decomposition, a RankSweep or another result, got "
            f"{type(result).__name__}."
        )
    # MNE escapes titles itself.
    place = {"section": str(title), "tags": tags}
    for name, part in result.report_parts():
        if isinstance(part, str):
            report.add_html(part, name, **place)
            continue
        try:
            report.add_figure(part, name, image_format="png", **place)
        finally:
            plt.close(part)
