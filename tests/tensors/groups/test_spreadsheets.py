"""One table, as people and programs save it."""

import numpy as np
import pandas as pd
import pytest

from mne_tensor.tensors.groups.spreadsheets import read_table, tidied

CLEAN = (
    "participant_id\tage\tdrug\tscore\tcode\n"
    "sub-01\t34\tNone\t1.5\t007\n"
    "sub-02\t27\tnür x\tn/a\t012\n"
    "sub-03\t61\tNone\t-1204.25\t100\n"
)
EXPECTED = pd.DataFrame(
    {
        "participant_id": ["sub-01", "sub-02", "sub-03"],
        "age": [34, 27, 61],
        "drug": ["None", "nür x", "None"],
        "score": [1.5, np.nan, -1204.25],
        "code": ["007", "012", "100"],
    }
)
SEMICOLONS = CLEAN.replace("\t", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "commas": CLEAN.replace("\t", ","),
    "tab at the end": CLEAN.replace("\n", "\t\n"),
    "tab after rows only": CLEAN.replace("\n", "\t\n").replace("\t\n", "\n", 1),
    "padded": CLEAN.replace("\t", " \t\xa0"),
    "decimal commas": CLEAN.replace(".", ","),
    "thousands": SEMICOLONS.replace("-1204", "\u22121.204"),
    "title": "Our study, wave 2\n\n" + CLEAN,
    "padded title": "Our study;;;;\n;;;;\n" + SEMICOLONS,
    "separator named": "sep=;\n" + SEMICOLONS,
    "old Mac": CLEAN.replace("\n", "\r"),
    "header twice": CLEAN + CLEAN.partition("\n")[0],
    "decomposed": CLEAN.replace("ü", "u\u0308"),
}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.tsv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "t.tsv")


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_clean_table(tmp_path, variant):
    pd.testing.assert_frame_equal(read(tmp_path, VARIANTS[variant]), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    pd.testing.assert_frame_equal(read(tmp_path, CLEAN, encoding), EXPECTED)


def test_tables_that_r_and_pandas_write_with_row_names(tmp_path):
    for text in ('"","age"\n"s1",3\n"s2",4\n', '"age"\t"x"\n"s1"\t3\t1\n"s2"\t4\t1\n'):
        table = read(tmp_path, text)
        assert list(table.iloc[:, 0]) == ["s1", "s2"] and list(table["age"]) == [3, 4]


def test_words_among_numbers_are_named(tmp_path):
    with pytest.warns(RuntimeWarning, match=r"'age'.*'89\+'.*read as 89"):
        assert list(read(tmp_path, CLEAN.replace("61", "89+"))["age"]) == [34, 27, 89]
    with pytest.warns(RuntimeWarning, match="'unknown'.*missing"):
        table = tidied(pd.DataFrame({"age": [30, "41", "unknown", 25, 60.5]}))
    np.testing.assert_array_equal(table["age"], [30, 41, np.nan, 25, 60.5])
    assert list(read(tmp_path, "id,g\na,1\nb,2\nc,sham\n")["g"]) == ["1", "2", "sham"]


def test_levels_lose_their_spaces_and_other_spellings_are_named():
    given = pd.DataFrame({"group ": ["patient", "patient ", "control"]})
    assert list(tidied(given)["group"]) == ["patient", "patient", "control"]
    assert given.iloc[1, 0] == "patient "
    with pytest.warns(RuntimeWarning, match="'Patient', 'patient'"):
        tidied(pd.DataFrame({"group": ["Patient", "patient"]}))
    with pytest.warns(RuntimeWarning, match="'NA' is read as missing"):
        tidied(pd.DataFrame({"region": ["EU", "NA"]}))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "empty"),
        ("id,age\n", "no rows"),
        ("id,age\na,1\nb,2,5\n", "Line 3 .* more cells"),
        ("id,age,age\na,1,2\n", "several columns 'age'"),
        ('id,g,age\na,"x,1\nb,y,2\n', "quote"),
    ],
)
def test_what_cannot_be_read_has_its_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)
