"""The one reader of tables, as people, spreadsheets and BIDS write them."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...aliases import FileName
from ...messages import listing, warn

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# What BIDS, R, pandas, SPSS and Excel write for a missing value. "None" can be a level.
_MISSING = {"", "n/a", "N/A", "NA", "NaN", "nan", "<NA>", "NULL", "#N/A", "#NULL!"}
_SEPARATORS = "\t;,|"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '’])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_NAMES_AGE = re.compile(r"(?<![a-z])age(?![a-z])", re.IGNORECASE)
_CAPPED_AGE = re.compile(r"\d+\+")
_NAMES_ID = re.compile(r"^(participant_id|subject|session_id|id)$", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\x00"))


def read_table(fname: FileName) -> DataFrame:
    """Read a CSV or TSV file, or the first sheet of a workbook.

    The encoding, the separator, the header's row and the decimal mark are found from the
    content. A column is numbers if its cells are, unless they have leading zeros.
    """
    import pandas as pd

    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no table {path}. Check the name.")
    header, rows = _header_and_rows(_cells(path), path.name)
    columns = {
        name: _typed([row[index] for row in rows], f"{name!r} of {path.name}")
        for index, name in enumerate(header)
    }
    return pd.DataFrame(columns)


def tidied(table: DataFrame, codes: bool = True) -> DataFrame:
    """Return a copy of a table that was read elsewhere, with its text read as ours is.

    With ``codes``, a column of digits that was kept as text stays text.
    """
    table = table.rename(columns=lambda c: _clean(c) if isinstance(c, str) else c)
    for index, (name, column) in enumerate(table.items()):
        values = column.dropna()
        plain = all(isinstance(v, str | int | float) for v in values)
        text = any(isinstance(v, str) for v in values)
        if str(column.dtype) == "category" or not (plain and text):
            continue
        cells = [
            _clean(str(v)) if given else "" for v, given in zip(column, column.notna())
        ]
        if not codes or not all(_NUMBER.fullmatch(cell) for cell in cells if cell):
            table.isetitem(index, _typed(cells, repr(name)).set_axis(table.index))
    return table


def _clean(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return text.replace("\xa0", " ").replace("\u202f", " ").strip()


def _cells(path: Path) -> list[tuple[int, list[str]]]:
    """Return the rows that are not empty, each with its line's number."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        rows = list(enumerate(_workbook_rows(path), 1))
    else:
        text = _decoded(path.read_bytes(), path.name)
        marks = _SEPARATORS
        if hint := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
            marks, text = hint.group(1), text[hint.end() :]
        rows = max((_split(text, mark, path.name) for mark in marks), key=_regularity)
    cleaned = [(line, [_clean(cell) for cell in row]) for line, row in rows]
    return [(n, row) for n, row in cleaned if any(row) and not row[0].startswith("```")]


def _workbook_rows(path: Path) -> list[list[str]]:
    import pandas as pd

    try:
        sheet = pd.read_excel(path, header=None, dtype=str, keep_default_na=False)
    # Each engine has errors of its own, and pandas names the one that is not installed.
    except Exception as error:
        raise ValueError(
            f"Cannot read {path.name} ({error}). Save it as CSV."
        ) from error
    return sheet.fillna("").to_numpy().tolist()


def _decoded(content: bytes, name: str) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    elif content.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf")):
        raise ValueError(
            f"{name} is a workbook or an archive, not text. Save it as CSV."
        )
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r*\n|\r", "\n", text)


def _split(text: str, mark: str, name: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} of {name} is not a row of a table ({error})."
        ) from error


def _regularity(rows: list[tuple[int, list[str]]]) -> int:
    """Count the rows that a separator splits. Decimal commas do not split the header."""
    return sum(len(row) > 1 for _, row in rows)


def _header_and_rows(
    lines: list[tuple[int, list[str]]], name: str
) -> tuple[list[str], list[list[str]]]:
    """Tell the table from titles and notes, and return its columns that hold anything."""
    if not lines:
        raise ValueError(f"{name} is empty. It needs a header, and a row per subject.")
    filled = [sum(map(bool, row)) for _, row in lines]
    usual = int(np.median(filled[len(filled) // 2 :]))
    # A title has fewer cells than most rows. R's header lacks the cell above its row names.
    start = next(
        index
        for index, (count, (_, row)) in enumerate(zip(filled, lines))
        if (count >= usual and not _is_comment(row, lines[index + 1 :]))
        or (count == usual - 1 and (not row[0] or len(row) == count > 1))
        or (count > 1 and _NAMES_ID.search(row[0]))
        or index == len(lines) - 1
    )
    header, body = lines[start][1], lines[start + 1 :]
    body = [(n, row) for n, row in body if row != header and not row[0].startswith("#")]
    if not body:
        raise ValueError(f"{name} has a header ({listing(header, 4)}), but no rows.")
    last = max(index for index, cell in enumerate(header) if cell)
    # R's write.table has no cell above its row names, which are then the subjects'.
    over = all(len(row) == last + 2 and row[-1] for _, row in body)
    if (
        over
        and not _NAMES_ID.search(header[0])
        and len({r[0] for _, r in body}) == len(body)
    ):
        header, last = ["", *header], last + 1
    for line, row in body:
        if any(row[last + 1 :]):
            raise ValueError(
                f"Line {line} of {name} has more cells than the {last + 1} of its header: "
                f"{listing(row)}. Name every column, and quote cells that hold the separator."
            )
        if 1 < len(row) <= last and any("\n" in cell for cell in row):
            raise ValueError(
                f"{name} has a quote that is not closed, before line {line}."
            )
    if short := [line for line, row in body if 1 < len(row) <= last]:
        warn(
            f"Line {listing(short)} of {name} has fewer cells than the header, so the last "
            "columns are read as missing. Write n/a for each missing value."
        )
    rows = [row + [""] * (last + 1 - len(row)) for _, row in body]
    used = [i for i in range(last + 1) if header[i] or any(row[i] for row in rows)]
    names = [header[i].lstrip("# ") or f"column_{i + 1}" for i in used]
    if twice := [column for column, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{name} has several columns {twice[0]!r}. Rename them.")
    return names, [[row[i] for i in used] for row in rows]


def _is_comment(row: list[str], later: list[tuple[int, list[str]]]) -> bool:
    """Tell a line such as "# exported 2024, by me" from a header that starts with "#"."""
    return (
        row[0].startswith("#")
        and bool(later)
        and not any(_NUMBER.fullmatch(cell) for cell in later[0][1])
    )


def _typed(cells: list[str], place: str) -> Series:
    """Return a column as numbers if it holds numbers, and otherwise as text."""
    import pandas as pd

    given = [cell for cell in dict.fromkeys(cells) if cell not in _MISSING]
    numbers = _numbers(given, place)
    words = [cell for cell in given if cell not in numbers]
    capped = {cell: float(cell[:-1]) for cell in words if _CAPPED_AGE.fullmatch(cell)}
    stray = [cell for cell in words if cell not in capped]
    coded = any(re.fullmatch(r"0\d+", cell) for cell in numbers)
    coded = coded and not _NAMES_AGE.search(place.partition(" of ")[0])
    # A few words among many different numbers are notes; among few they are levels.
    if coded or not numbers or (stray and len(numbers) <= 2 * len(stray) + 1):
        _warn_of_spellings(given, place)
        if "NA" in cells and given and all(re.fullmatch("[A-Z]{2}", x) for x in given):
            warn(
                f"In the column {place}, 'NA' is read as missing. If it is a level like "
                f"{given[0]!r}, rename it; otherwise write n/a."
            )
        return pd.Series([None if cell in _MISSING else cell for cell in cells])
    if capped:
        warn(
            f"The column {place} has {listing(map(repr, capped))} among its numbers, which is "
            f"read as {listing(f'{v:g}' for v in capped.values())}. Give the true value, or n/a."
        )
    if stray:
        warn(
            f"The column {place} has {listing(map(repr, stray))} among its numbers, which is "
            "read as missing. Give a number, or n/a."
        )
    values = pd.Series([(numbers | capped).get(cell, np.nan) for cell in cells])
    whole = ((values % 1 == 0) & (values.abs() < 2**53)).all()
    return values.astype(int) if whole else values


def _numbers(cells: list[str], place: str) -> dict[str, float]:
    """Return the value of each cell that is a number, under the column's decimal mark."""
    plain = {cell: cell.replace("\u2212", "-") for cell in cells}
    commas = [text for text in plain.values() if _COMMA_NUMBER.fullmatch(text)]
    points = any("." in text and _NUMBER.fullmatch(text) for text in plain.values())
    decimal_comma = not all(map(_MAYBE_THOUSANDS.fullmatch, commas))
    if commas and not decimal_comma and not points:
        decimal_comma = True
        warn(
            f"In the column {place}, {commas[0]!r} is read with a decimal comma. If the "
            "comma marks thousands, remove it."
        )
    found = {}
    for cell, text in plain.items():
        if decimal_comma and _COMMA_NUMBER.fullmatch(text):
            text = text.replace(",", ".")
        elif not _NUMBER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
            text = text.replace(grouped.group(1), "").replace(",", ".")
        if _NUMBER.fullmatch(text):
            found[cell] = float(text)
    return found


def _warn_of_spellings(levels: list[str], place: str) -> None:
    """Name levels that differ only in case or a full stop. They stay apart, as Aa and aa must."""
    plain = {x: unicodedata.normalize("NFKC", x).casefold().rstrip(".") for x in levels}
    counts = Counter(plain.values())
    if alike := [level for level in levels if counts[plain[level]] > 1]:
        warn(
            f"The column {place} has the levels {listing(map(repr, alike))}, which count as "
            "different. If they are one, spell them alike."
        )
