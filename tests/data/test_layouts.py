"""Random series written in each layout and read back; large files; and real downloads."""

import datetime
import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import AGE_SEIR, AGES, CONTACTS, outside_data
from syndemic.data import _bulk, _text

QUICK = settings(derandomize=True, deadline=None, max_examples=8)
counts = st.lists(st.integers(0, 3000), min_size=14, max_size=30).map(np.array)


def weeks(days, shift):
    """MMWR weeks are those of the Wednesday, and ISO weeks those of the Thursday."""
    middle = days + pd.Timedelta(days=shift)
    return {"year": middle.year, "week": (middle.day_of_year - 1) // 7 + 1}


def spans(days, length):
    return days.strftime("%Y-%m-%d"), (days + pd.Timedelta(days=length)).strftime("%Y-%m-%d")


TIMES = {
    "y, m, d": ("D", lambda d: {"Day": d.day, "Month": d.month, "Year": d.year}, {}),
    "month names": ("MS", lambda d: {"year": d.year, "month": d.strftime("%b")}, {}),
    "quarters": ("QS", lambda d: {"year": d.year, "quarter": "Q" + d.quarter.astype(str)}, {}),
    "ISO weeks": ("W-MON", lambda d: weeks(d, 3), {"weeks": "iso"}),
    "MMWR weeks": ("W-SUN", lambda d: weeks(d, 3), {"weeks": "mmwr"}),
    "six digits": ("MS", lambda d: {"time": d.strftime("%Y%m")}, {}),
    "six for weeks": ("W-MON", lambda d: {"time": d.strftime("%G%V")}, {}),
    "two-digit years": ("D", lambda d: {"date": d.strftime("%d-%b-%y")}, {}),
    "financial": (
        "YS-APR",
        lambda d: {"year": [f"{y}/{y + 1}" for y in d.year]},
        {"year_begins": 4},
    ),
    "a to b": (
        "10D",
        lambda d: {"time": [" to ".join(p) for p in zip(*spans(d, 9), strict=True)]},
        {},
    ),
    "from, to": (
        "5D",
        lambda d: dict(zip(["from", "to"], spans(d, 4), strict=True)),
        {"time": ["from", "to"]},
    ),
    "up to": (
        "5D",
        lambda d: dict(zip(["from", "to"], spans(d, 5), strict=True)),
        {"time": ["from", "to"]},
    ),
}


@pytest.mark.parametrize("layout", TIMES)
@QUICK
@given(
    counts, st.dates(datetime.date(1940, 1, 1), datetime.date(2020, 1, 1)), st.sampled_from(",;\t")
)
def test_times_read_back(tmp_path_factory, layout, values, first, separator):
    step, columns, options = TIMES[layout]
    days, path = (
        pd.date_range(first, periods=len(values) + 1, freq=step),
        tmp_path_factory.mktemp("a") / "a.csv",
    )
    frame = pd.DataFrame({**columns(days[:-1]), "cases": values})
    frame.sample(frac=1, random_state=0).to_csv(path, sep=separator, index=False)
    data = sy.data.read(path, kind="incidence", origin="1900-01-01", unit="day", **options)
    edges = (days - pd.Timestamp("1900-01-02")).days
    np.testing.assert_array_equal(data.to_frame(), np.transpose([edges[:-1], edges[1:], values]))


def by_place(years, values):
    parts = {"North": values // 3, "South": values - values // 3, "Total": values}
    return pd.DataFrame(parts, pd.Index(years, name="year")).rename_axis(columns="place")


def long(years, values):
    return by_place(years, values).unstack().rename("cases").reset_index()


def once(years, values):
    frame = long(years, values)
    return frame.assign(place=frame["place"].mask(frame["place"].duplicated()))


SHAPES = {
    "columns": (lambda *a: by_place(*a).reset_index(), {"value": ["North", "South"]}),
    "rows": (long, {"sum_over": "place"}),
    "written once": (once, {"where": {"place": ["North", "South"]}, "sum_over": "place"}),
    "wide": (lambda *a: by_place(*a).T.reset_index(), {"sum_over": "place"}),
    "brackets": (
        lambda y, v: pd.DataFrame({"year": y, "n": [f"{n:,} (0\u2013{n + 1:,})" for n in v]}),
        {},
    ),
    "line list": (
        lambda y, v: pd.DataFrame(
            {"id": range(v.sum()), "date": np.repeat([f"{a}-12-31" for a in y], v)}
        ),
        {"count": True, "period": "year", "since": 1990},
    ),
}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("shape", SHAPES)
@settings(QUICK, max_examples=3)
@given(counts)
def test_shapes_read_back(tmp_path_factory, shape, suffix, values):
    values = 1 + values % 7 if shape == "line list" else values
    years, (build, options) = 1990 + np.arange(len(values)), SHAPES[shape]
    path = tmp_path_factory.mktemp("a") / f"a.{suffix}"
    getattr(build(years, values), "to_csv" if suffix == "csv" else "to_excel")(path, index=False)
    data = sy.data.read(path, kind="incidence", **options)
    np.testing.assert_array_equal([data.times, data.values], [years + 1, values])


def read(text, folder, kind="incidence", **options):
    (folder / "a.csv").write_text(text.replace(" / ", "\n"))
    return sy.data.read(folder / "a.csv", kind=kind, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("week,n / 51,1 / 52,2 / 1,3 / 2,4", {}, "begin again at 1"),
        ("year,n / 98,1 / 99,2 / 00,3", {}, "row 4: .* a new century"),
        ("t,n / 10,1 / 20,2 / 31,3 / 41,4", {}, "unevenly spaced"),
        ("time,n / 202310,1 / 202311,2", {}, "a month or a week"),
        (
            "year,m,f,all / 2000,10,20,30 / 2001,5,20,25",
            {"value": ["m", "f", "all"]},
            "'all' is the sum",
        ),
        ("t,g,n / 1,a,1 / 1,a,2", {"sum_over": "g"}, "also in row 2"),
        ("t,g,n / 1,a,1 / 1,b,2", {"sum_over": "g", "per": 100}, "do not add up"),
        ("time,n / 2000-2004,1 / 2003-2007,2", {}, "overlaps"),
        ("id,date / 1,2020-01-01 / 2,2020-01-02", {}, "line list"),
    ],
)
def test_a_reading_that_the_table_contradicts_is_refused(text, options, message, tmp_path):
    with pytest.raises(sy.InputError, match=message):
        read(text, tmp_path, **options)


@pytest.mark.parametrize(
    ("text", "options", "message", "values"),
    [
        ("t,g,n / 1,a,1 / 1,b,2 / 2,a,5", {"sum_over": "g"}, "lacks a part", [3]),
        ("year,n / 2016,1 / 2071,2 / 2018,3 / 2019,4", {}, "row 3: '2071' is far", [1, 3, 4, 2]),
        ("t,n,m / 1,10,1 / 2,20,2 / 3,3", {"value": "n"}, "row 4 is shorter", [10, 20, 3]),
        ("date,x / 2020-01-01,a / ,b", {"count": True}, "1 of the 2 rows", [1]),
        ("date / 2024-01-01 / 2024-01-09", {"count": True, "period": "week"}, "too low", [1, 1]),
        (
            "year,month,n / 2000,1,5 / 2001,1,6",
            {"time": "year", "value": "n"},
            "whole year",
            [5, 6],
        ),
        ("week,n / 7,1 / 14,2 / 21,3", {"unit": "day"}, "taken to be days", [1, 2, 3]),
        ("t\tlevel / 1\t1.204 / 2\t2.305", {}, "decimal=", [1.204, 2.305]),
    ],
)
def test_a_doubtful_reading_is_warned_of(text, options, message, values, tmp_path):
    with pytest.warns(sy.SyndemicWarning, match=message):
        assert read(text, tmp_path, **options).values.tolist() == values


def test_weeks_may_run_on_through_a_new_year(tmp_path):
    text = "year,week,n / 2019,1,5 / 2019,2,6 / 2020,3,7"
    assert read(text, tmp_path, time="week", value="n").times.tolist() == [1, 2, 3]


def test_a_year_written_once_above_its_months_and_subtotals(tmp_path):
    text = "year,month,n / 2019,Nov,1 / ,Dec,2 / ,Total,3 / 2020,Jan,4 / ,Feb,5 / Total,,12"
    data = read(text, tmp_path, unit="month")
    assert (data.times.tolist(), data.values.tolist()) == ([1, 2, 3, 4], [1, 2, 4, 5])


def test_formats_and_errors_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["t", "shown", "share", "broken"], [1, 12.5, 0.07, "#DIV/0!"], [2, 13, 0.5, 1]):
        book.active.append(row)
    for row in (2, 3):
        book.active[f"B{row}"].number_format = '0.0"%"'
        book.active[f"C{row}"].number_format = "0.000 %"
    book.save(path := tmp_path / "a.xlsx")
    found = [
        sy.data.read(path, kind="prevalence", per=100, value=v).values for v in ("shown", "share")
    ]
    assert np.array(found).tolist() == [[12.5, 13], [7, 50]]
    with pytest.raises(sy.InputError, match="row 2: '#DIV/0!'"):
        sy.data.read(path, kind="prevalence", value="broken")


def test_draws_from_numpy_r_and_stan(tmp_path):
    wanted = {"beta": [1.5, 1.6], "gamma": [0.25, 0.3]}
    np.savetxt(tmp_path / "a", pd.DataFrame(wanted), header="beta gamma")
    np.savez(tmp_path / "b.npz", **wanted)
    (tmp_path / "c").write_text('"beta" "gamma"\n"1" 1.5 0.25\n"2" 1.6 0.3\n')
    (tmp_path / "d").write_text('"","beta","gamma"\n"1",1.5,0.25\n"2",1.6,0.3\n')
    stan = (
        b"# model = sir\nbeta,gamma\n# Adaptation terminated\n1.5,0.25\n1.6,0.3\n# \n#  Elapsed\n"
    )
    (tmp_path / "e").write_bytes(gzip.compress(stan))
    for path in tmp_path.iterdir():
        assert sy.data.read_table(path).to_dict("list") == wanted, path.name


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("is_labelled", [True, False])
def test_arrays_are_ready_for_a_model(index, header, is_labelled, tmp_path):
    order = [2, 0, 1] if is_labelled and (index or header) else [0, 1, 2]
    names = np.array(AGES)[order] if is_labelled else None
    pd.DataFrame(CONTACTS[np.ix_(order, order)], names, names).to_csv(
        tmp_path / "a", index=index, header=header
    )
    pd.Series(np.array([0.5, 1, 2])[order if index else [0, 1, 2]], names, name="n").to_csv(
        tmp_path / "b", index=index, header=header
    )
    values = {
        "contacts": sy.data.read_array(tmp_path / "a"),
        "susceptibility": sy.data.read_array(tmp_path / "b"),
    }
    model = AGE_SEIR.replace(parameters=values)
    np.testing.assert_array_equal(model.defaults["contacts"], CONTACTS)
    np.testing.assert_array_equal(model.defaults["susceptibility"], [0.5, 1, 2])


@pytest.mark.parametrize(
    ("fault", "is_bulk"),
    [
        ("", True),
        ("\n,,,\n", True),
        ("Z,1,2\n", False),
        ('"a\nb",1,2,3\n', False),
        ("place,day,cases,share\n", True),
    ],
)
def test_a_large_file_reads_as_a_small_one_does(fault, is_bulk, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    places = ["A", '"Korea, Rep."', " Z\u00fcrich ", "D"]
    lines = [
        f"{p},{t},{random.integers(99)},{random.random()!r}\r\n"
        for p in places
        for t in range(4000)
    ]
    lines[5000], lines[9000] = '"Korea, Rep.",1000,NA,\r\n', lines[9000] + fault
    (path := tmp_path / "a.csv").write_text(
        "Title\nplace,day,cases,share\n" + "".join(lines) + "Source: us\n", "utf-8", newline=""
    )

    def everything():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sy.SyndemicWarning)
            series = [
                sy.data.read(path, kind="prevalence", value="cases", **options).to_frame()
                for options in (
                    {"where": {"place": "korea, rep."}},
                    {"where": {"day": 7, "place": "D"}},
                    {"sum_over": "place", "missing_parts": "zero"},
                )
            ]
            return [*series, sy.data.read_table(path, labels=["place"])]

    made, of = [], _bulk.Bulk.of
    monkeypatch.setattr(_bulk.Bulk, "of", lambda *a: made.append(of(*a)) or made[-1])
    quick = everything()
    assert all(made) == is_bulk
    monkeypatch.setattr(_text, "LARGE", 2**30)
    for one, other in zip(quick, everything(), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert quick[0].shape == (3999, 2)


def test_a_large_file_keeps_its_text(tmp_path):
    rows = [f"{t % 3:03};{t // 3};1.{t % 1000:03}" for t in range(30_000)]
    (tmp_path / "a.csv").write_text("\n".join(["code;day;cases", *rows]))
    table = sy.data.read_table(tmp_path / "a.csv", labels=["code"], decimal=",")
    assert table.iloc[15_001].tolist() == ["001", 5000, 1001]


def test_flu_surveillance_by_mmwr_week():
    path = outside_data("layouts/ILINet.csv")
    known = pd.read_csv(path, skiprows=1, na_values="X")
    options = {"value": "ILITOTAL", "gaps": ["X"], "weeks": "mmwr", "missing_parts": "zero"}
    data = sy.data.read(path, kind="incidence", sum_over="REGION", **options)
    np.testing.assert_array_equal(data.values, known.groupby(["YEAR", "WEEK"])["ILITOTAL"].sum())
    assert (data.origin, data.times.tolist()) == ("2023-09-30", [*range(7, 7 * len(data) + 1, 7)])


def test_provinces_and_age_groups_add_up():
    path = outside_data("layouts/time_series_covid19_confirmed_global.csv")
    where = {"Country/Region": "China"}
    data = sy.data.read(path, kind="cumulative", where=where, sum_over="Province/State")
    known = pd.read_csv(path).set_index("Country/Region").loc["China", "1/22/20":].sum()
    assert (data.values.tolist(), data.origin) == (known.tolist(), "2020-01-21")
    path = outside_data("layouts/TB_notifications.csv")
    groups = [f"new_sp_{sex}{age}" for sex in "mf" for age in (1524, 2534, 3544, 4554, 5564, 65)]
    data = sy.data.read(path, kind="incidence", where={"iso3": "ZAF"}, value=groups)
    known = pd.read_csv(path).query("iso3 == 'ZAF'").set_index("year")[groups].dropna().sum(axis=1)
    np.testing.assert_array_equal([data.times - 1, data.values], [known.index, known])


def test_unaids_downloads():
    path = outside_data("layouts/know_status_all_ages.csv")
    data = sy.data.read(path, kind="prevalence", per=100, where={"Country": "Algeria"})
    known = pd.read_csv(path, index_col=0).loc["Algeria"].astype(float).to_numpy().reshape(-1, 3)
    np.testing.assert_array_equal(data.to_frame()[["value", "low", "high"]], known)
    path = outside_data("layouts/HIV_estimates_from_1990-to-present.xlsx")
    columns = {"value": "column D", "low": "column E", "high": "column F"}
    data = sy.data.read(path, kind="prevalence", per=100, where={"column B": "ZAF"}, **columns)
    known = pd.read_excel(path, header=None, engine="calamine").loc[
        lambda f: f[1] == "ZAF", [0, 3, 4, 5]
    ]
    np.testing.assert_array_equal(data.to_frame() - [0.5, 0, 0, 0], known.astype(float))


def test_contacts_and_people_without_a_header():
    for name, part in (("contact_matrix", np.s_[:]), ("age_distribution", np.s_[:, 1])):
        path = outside_data(f"layouts/South_Africa_{name}_18.csv")
        np.testing.assert_array_equal(
            sy.data.read_array(path), np.loadtxt(path, delimiter=",")[part]
        )
