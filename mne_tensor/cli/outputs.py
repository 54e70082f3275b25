"""The files that the command writes: the model, its figures, its tables and the report."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from ..decomposition import Decomposition
from ..report import add_parts, add_to_report, parts_of_tests
from ..results.base import Result
from ..results.components import ComponentResult
from ..rhythms import RhythmModel
from ..study.study import Study
from ..tensors.files import check_target, replacing
from ..viz.components import n_pages

if TYPE_CHECKING:
    from pandas import DataFrame

# A spreadsheet runs a cell that starts so as a formula, unless it is a plain number.
_FORMULA = re.compile(r"(?![-+]?[\d.]*$)[-=+@\t\r]")


class Outputs:
    """Writes the files ``NAME-...`` into a folder, and replaces none unasked.

    The demo's files bear its ``mark``, by which it knows that it may replace them.
    """

    def __init__(
        self, folder: Path, name: str, model: str, overwrite: bool, mark: str
    ) -> None:
        self._folder, self._name, self._overwrite, self._mark = (
            folder,
            name,
            overwrite,
            mark,
        )
        self._model = self._path(f"{model}.h5")
        self._figure, self._report = (
            self._path("components.png"),
            self._path("report.html"),
        )
        # Before the fit, as far as the names are known by then.
        self._require_free(
            [self._figure, self._model, self._report, self._path("loadings.csv")]
        )

    def write(
        self,
        result: Result,
        dec: ComponentResult,
        inst: Any,
        study: Study | None,
        tests: Any,
    ) -> None:
        """Write all files, or none if any is in the way."""
        pages = n_pages(dec.profiles()) if isinstance(dec, Decomposition) else 1
        figures = [self._figure]
        figures += [
            self._path(f"components-{page}.png") for page in range(2, pages + 1)
        ]
        tables = {
            self._path(f"{name}.csv"): t for name, t in _tables(dec, study, tests)
        }
        paths = [*figures, self._model, self._report, *tables]
        self._require_free(paths)
        self._folder.mkdir(parents=True, exist_ok=True)
        dec.save(self._model, overwrite=True)
        for path, table in tables.items():
            write_table(table.assign(source=self._mark) if self._mark else table, path)
        self._write_figures(dec, figures)

        # A file name need not be valid text.
        name = self._name.encode(errors="replace").decode()
        report = mne.Report(title=self._mark or name)
        if study is not None:
            add_parts(report, [("Who has what", study._repr_html_())], "Study")
        add_to_report(report, result, title=f"CP decomposition of {name}", inst=inst)
        if tests is not None:
            add_parts(report, parts_of_tests(tests), "Tests")
        with replacing(self._report, overwrite=True) as temporary:
            report.save(temporary, open_browser=False, overwrite=True)
        print("Wrote " + ", ".join(map(str, paths)))

    def _path(self, ending: str) -> Path:
        return self._folder / f"{self._name.replace('/', '_')}-{ending}"

    def _require_free(self, paths: list[Path]) -> None:
        for path in filter(Path.exists, paths):
            ours = self._mark and self._mark.encode() in path.read_bytes()
            if not self._overwrite and not ours:
                raise FileExistsError(
                    f"{path} exists. Pass --overwrite, or another --out."
                )
            check_target(path, overwrite=True)

    def _write_figures(self, dec: ComponentResult, paths: list[Path]) -> None:
        import matplotlib.pyplot as plt

        for page, path in enumerate(paths):
            figure = dec.plot_components(page=page, show=False)
            with replacing(path, overwrite=True) as temporary:
                figure.savefig(
                    temporary, dpi=120, metadata={"Description": self._mark or None}
                )
            plt.close(figure)


def write_table(table: DataFrame, path: Path) -> None:
    """Write CSV that R's ``read.csv`` and spreadsheets open, with all text in quotes.

    Text that a spreadsheet would run gains a leading apostrophe. A byte order mark, which
    Excel needs to read UTF-8, is written only if there are letters beyond ASCII.
    """
    import pandas as pd

    def as_text(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
        )

    cells = pd.DataFrame(table).astype(object).map(as_text).rename(columns=as_text)
    text = cells.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    with replacing(path, overwrite=True) as temporary:
        temporary.write_bytes(
            text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")
        )


def _tables(
    dec: ComponentResult, study: Study | None, tests: Any
) -> Iterator[tuple[str, DataFrame]]:
    if isinstance(dec, Decomposition):
        yield "loadings", dec.to_data_frame()
        yield "profiles", _profiles(dec)
    elif isinstance(dec, RhythmModel):
        yield "loadings", dec.to_data_frame()
    if hasattr(dec, "describe"):
        yield "components", dec.describe()
    if tests is not None:
        # Without our own sign for "by", the file is mostly plain ASCII.
        yield (
            "tests",
            tests.assign(contrast=tests["contrast"].str.replace(" × ", " x ")),
        )
    if study is not None:
        yield "study", study.to_data_frame()


def _profiles(dec: Decomposition) -> DataFrame:
    """Return the maps, time courses and spectra in one table, a row per label."""
    import pandas as pd

    parts = [
        pd.DataFrame(dec.factors[mode])
        .add_prefix("component_")
        .assign(mode=mode, label=pd.Series(dec.coords[mode], dtype=object))
        for mode in dec.modes[1:]
    ]
    table = pd.concat(parts, ignore_index=True)
    return table[["mode", "label", *table.columns[:-2]]]
