"""The same table, however it was saved."""

import datetime
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import outside_data
from syndemic.data import _files

PLAIN = "year,place,rate\n2000,Zürich,1204.5\n2001,Zürich,\n2002,Zürich,0.25\n2000,Bern,7\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "plain": PLAIN.encode(),
    **{codec: PLAIN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "stray byte": PLAIN.encode().replace("ü".encode(), b"\xfc", 1),
    "stray NUL": PLAIN.replace("Zürich", "Zürich\0", 1).encode(),
    "old Mac": PLAIN.replace("\n", "\r").encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "semicolons": EUROPEAN.encode(),
    "declared": f"sep=;\n{EUROPEAN}".encode(),
    "thousands points": EUROPEAN.replace("1204", "1.204").encode(),
    "thousands commas": PLAIN.replace("1204.5", '"1,204.5"').encode(),
    "thousands spaces": EUROPEAN.replace("1204", "1\u202f204").encode(),
    "full width": PLAIN.replace("0.25", "\uff10\uff0e\uff12\uff15").encode(),
    "titles": f"Rates, by year\n\nUpdated,2024\n{PLAIN}\nTotal,,9\nSource: a ministry\n".encode(),
    "units": PLAIN.replace("rate\n", "rate\n-,-,1/year\n").encode(),
    "blank rows": PLAIN.replace("\n", "\n,,\n\n").encode(),
    "upper case": PLAIN.upper().encode(),
    "decorated": PLAIN.replace("Zürich", "**Zu\u0308rich**.", 1).encode(),
    "gap marked": PLAIN.replace(",\n", ",n/a\n").encode(),
}


def check(source, **others):
    data = sy.data.read(source, kind="incidence", where={"place": "Zürich"}, per=100, **others)
    assert data.times.tolist() == [2001, 2003]
    assert data.periods.tolist() == [1, 1]
    assert data.values.tolist() == [1204.5, 0.25]


@pytest.mark.parametrize("way", SAVED)
def test_text(way, tmp_path):
    (tmp_path / "a.csv").write_bytes(SAVED[way])
    check(tmp_path / "a.csv")
    table = sy.data.read_table(tmp_path / "a.csv", where={"place": "Zürich"})
    np.testing.assert_array_equal(table, [[2000, 1204.5], [2001, np.nan], [2002, 0.25]])


def test_frames_workbooks_and_archives(tmp_path):
    pytest.importorskip("openpyxl")
    (tmp_path / "a.csv").write_text(PLAIN, encoding="utf-8")
    frame = pd.read_csv(tmp_path / "a.csv")
    check(frame)
    check(frame.set_index("year"))
    check(frame.convert_dtypes())
    check(frame.pivot(index="place", columns="year", values="rate"))
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="Rates", index=False, startrow=2)
    check(tmp_path / "a.xlsx", sheet="Rates")
    check(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("API_rates.csv", PLAIN)
        archive.writestr("Metadata_Country.csv", "a,b\n")
    check(tmp_path / "a.zip")


def test_dates_in_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    days = [datetime.date(2021, 3, 1), datetime.date(2021, 3, 2)]
    pd.DataFrame({"date": days, "cases": [3, 1.204]}).to_excel(tmp_path / "a.xlsx", index=False)
    data = sy.data.read(tmp_path / "a.xlsx", kind="prevalence", origin=days[0])
    assert (data.times.tolist(), data.values.tolist()) == ([0, 1], [3, 1.204])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"day,cases\n", "no rows of data"),
        (b"day,cases\n1,2\n2,1,234\n3,4\n", "row 3 has 3 cells"),
        (b"day,cases\n1,2\n2,<5\n", "row 3: '<5' in 'cases' is not a number"),
        (b"day,cases\n1,2\n2,-3\n", "row 3: 'cases' is negative"),
        (b"day,cases\n1,2\n,3\n", "row 3: 'day' is empty"),
        (b"day,cases\n1,2\n2,5%\n", "row 3: .* Give per=100"),
        (b"day,cases\n1,2\n2,3\n1,4\n", "row 4: the time 1 is also in row 2"),
        (b"day;cases\n1;2\n2;1.204\n", "row 3: '1.204' .* could be 1.204 or 1204. Give decimal="),
        (b"day;cases\n1;2,5\n2;3.5\n3;4,5\n", "row 3: .* unlike the others"),
        (b"day,cases,deaths\n1,2,3\n", "with value=. Choose from 'cases', 'deaths'"),
        (b'day,cases\n1,2\n2,"3\n3,4\n', "never closed"),
        (b"\x89PNG\x01\x02\x03", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "damaged workbook"),
        (b"PK\x03\x04 cut short", "cannot be read"),
    ],
)
def test_refusals(content, message, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(sy.InputError, match=message):
        sy.data.read(tmp_path / "a.csv", kind="prevalence")


def test_the_decimal_mark_can_be_given_or_shown_by_another_column(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("day;cases\n1;1.204\n")
    assert sy.data.read(path, kind="prevalence", decimal=",").values == [1204]
    path.write_text("day;cases;share\n1;1.204;0,5\n")
    assert sy.data.read(path, kind="prevalence", value="cases").values == [1204]


def test_last_rows_of_data_are_not_taken_for_a_footer(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("place,week,share\nNorth,2024-W01,1%\nNorth,2024-W02,2%\n")
    assert sy.data.read(path, kind="prevalence", value="share", per=100).values.tolist() == [1, 2]
    path.write_text("place,day,cases\nTotal,1,5\nNorth,2,3\nTotal,2,6\n")
    assert sy.data.read(path, kind="prevalence", where={"place": "Total"}).values.tolist() == [5, 6]


def test_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "SIZE_LIMIT", 1000)
    (tmp_path / "a.csv").write_text("day,cases\n" + "1,2\n" * 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.csv", "a.csv")
    for name in ("a.csv", "a.zip"):
        with pytest.raises(sy.InputError, match="past the limit"):
            sy.data.read_table(tmp_path / name)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_what_pandas_writes_reads_back_exactly(tmp_path_factory, numbers, marks):
    path = tmp_path_factory.mktemp("table") / "a.csv"
    frame = pd.DataFrame({"beta[0-4]": numbers, "gamma": 0.5})
    frame.to_csv(path, sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(sy.data.read_table(path), frame, check_exact=True)


def test_reading_does_not_import_jax():
    code = "import sys, syndemic.data; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("file", "last"),
    [("TB_burden_countries_2025-10-29.csv", 2023), ("TB_estimates_2025_edition.csv", 2024)],
)
def test_who(file, last):
    columns = {"value": "e_inc_100k", "low": "e_inc_100k_lo", "high": "e_inc_100k_hi"}
    path = outside_data(f"who/{file}")
    data = sy.data.read(path, kind="incidence", per=100_000, where={"iso3": "ZAF"}, **columns)
    known = pd.read_csv(path).query("iso3 == 'ZAF'")
    np.testing.assert_array_equal(data.times, np.arange(2001, last + 2))
    np.testing.assert_array_equal([data.values, data.low, data.high], known[[*columns.values()]].T)


def test_our_world_in_data_and_the_world_bank():
    path = outside_data("hiv/share-of-the-population-infected-with-hiv.csv")
    data = sy.data.read(path, kind="prevalence", per=100, where={"Code": "ZAF"})
    np.testing.assert_array_equal(data.times, np.arange(1990, 2024) + 0.5)
    np.testing.assert_allclose(data.values, pd.read_csv(path).query("Code == 'ZAF'").iloc[:, 3])

    path = outside_data("hiv/API_SH.HIV.INCD.ZS_DS2_fr_csv_v2_4523383.csv")
    data = sy.data.read(path, kind="incidence", per=1000, where={"Country Code": "ZAF"})
    known = pd.read_csv(path, skiprows=4, index_col="Country Code").loc["ZAF", "1990":"2021"]
    np.testing.assert_array_equal(data.times, np.arange(1991, 2023))
    np.testing.assert_allclose(data.values, known.astype(float))
    with pytest.raises(sy.InputError, match=r"266 rows fit .* where="):
        sy.data.read(path, kind="incidence")


def test_real_gaps_stay_gaps():
    zika = sy.data.read(outside_data("outbreaks/zika_girardot_2015.csv"), kind="incidence")
    assert (len(zika), zika.times[-1], set(zika.periods)) == (93, 96, {1})
    path = outside_data("outbreaks/cape_verde_hiv_aids_1987_2014.csv")
    assert sy.data.read(path, kind="cumulative").times[:3].tolist() == [1988, 1989, 1991]
