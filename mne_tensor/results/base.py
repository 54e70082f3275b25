"""What every result does: save, copy, lose the subject's identity, and describe itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from typing import TYPE_CHECKING, Self

import mne

from ..aliases import FileName
from ..io import write_file
from ..messages import html_table
from ..records import leaves
from ..tensors.convert import Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Saved:
    """An object that has a record in the file format."""

    def save(self, fname: FileName, *, overwrite: bool = False) -> Self:
        """Write an HDF5 file, which holds no code; a failed save changes no file.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``.h5``.
        overwrite : bool
            Replace the file if it exists.

        Returns
        -------
        self : object
            This object.
        """
        write_file(fname, self, overwrite)
        return self

    def anonymize(self, daysback: int | None = None, keep_his: bool = False) -> Self:
        """Remove the subject's identity **in place**, as MNE's ``anonymize`` does.

        As there, the metadata, the annotations' texts and any comment stay as they are.

        Parameters
        ----------
        daysback : int | None
            Days to subtract from all dates; by default the recording moves to 2000.
        keep_his : bool
            Keep the subject's hospital identifier.

        Returns
        -------
        self : object
            This object.
        """
        infos = {id(x): x for x in leaves(self) if isinstance(x, mne.Info)}
        # On copies first, so that a date out of range leaves nothing half done.
        for info in (*(info.copy() for info in infos.values()), *infos.values()):
            info.anonymize(daysback=daysback, keep_his=keep_his, verbose="error")
        return self


class Result(Saved, ABC):
    """A result that can be shown as text, in a notebook and in a report."""

    def copy(self) -> Self:
        """Return an independent copy.

        Returns
        -------
        copy : object
            Of the same class.
        """
        return deepcopy(self)

    def summary(self) -> str:
        """Return the main facts as text.

        Returns
        -------
        text : str
            A line per fact.
        """
        return "\n".join(
            f"{name + ':':<20}{text}" for name, text in self._facts().items()
        )

    @abstractmethod
    def methods(self) -> str:
        """Return a paragraph for a paper: what was fitted, how, and the references.

        Returns
        -------
        text : str
            With every setting that bears on the result.
        """

    @abstractmethod
    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:
        """Yield the titled HTML and figures of a report, one at a time.

        :meta private:
        """

    def testable(self, by: str, between: bool) -> DataFrame:
        """Return the loadings to test, or say why a test ``by`` that column is invalid.

        One table serves tests within subjects and ``between`` them.

        :meta private:
        """
        raise TypeError(
            f"A {type(self).__name__} has no loadings to test. Pass one of its fits."
        )

    def data_parts(self, inst: Data | None) -> Iterator[tuple[str, str | Figure]]:
        """Yield the parts of a report that need the data.

        :meta private:
        """
        yield from ()

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """Return the rows of the summary."""

    @abstractmethod
    def _headline(self) -> str:
        """Return the summary in one line."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._headline()}>"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._facts())
