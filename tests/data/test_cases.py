"""Made-up files in the shapes of real downloads, each of which was once misread or refused."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

import syndemic as sy
from syndemic.experiments._cli import main

CASES = Path(__file__).parent / "cases"
SHARES = {"kind": "prevalence", "per": 100}


def spans(values, length=1, first=0):
    return [[first + length * at, first + length * (at + 1), v] for at, v in enumerate(values)]


def read(file, kind="incidence", **options):
    return sy.data.read(CASES / file, kind=kind, **options)


@pytest.mark.parametrize(
    ("file", "options", "rows"),
    [
        ("week_numbers.csv", {"unit": "day", "until": 3}, spans([49, 136, 356], 7)),
        ("epiweek_53.csv", {"origin": "2014-12-13"}, spans([10, 20, 30, 40, 50], 7)),
        ("flu_season.csv", {"weeks": "iso", "origin": "2017-12-10"}, spans(range(10, 16), 7)),
        (
            "flu_season.csv",
            {"time": ["WEEK", "YEAR"], "weeks": "mmwr", "origin": "2017-12-09"},
            spans(range(10, 16), 7),
        ),
        (
            "financial_year.csv",
            {"year_begins": 7, "unit": "month", "origin": 2007},
            spans([410, 430, 450, 470, 490], 12, 6),
        ),
        ("old_yy.csv", {"time_format": "%d/%m/%y", "origin": "1929-12-31"}, spans([5, 9, 20])),
        ("percent.xlsx", SHARES, [[2018.5, 12.5], [2019.5, 13.1], [2020.5, 13.8]]),
        ("percent.xlsx", {"kind": "prevalence", "until": 2018}, [[2018.5, 0.125]]),
        ("percent.csv", SHARES, [[2018.5, 12.5], [2019.5, 13.1], [2020.5, 13.8]]),
        ("merged.xlsx", {"where": {"country": "Kenya"}}, spans([7, 8, 9], 1, 2018)),
        ("hidden.xlsx", {}, spans([70, 80], 1, 2018)),
        ("hidden.xlsx", {"sheet": "Old"}, spans([7, 8], 1, 2018)),
        ("notes_first.xlsx", {"time": "year", "value": "cases"}, spans([7, 8], 1, 2018)),
        ("aligned.txt", {"value": "cases"}, [[0, 1, 10], [2, 3, 30], [3, 4, 40]]),
        ("aligned.txt", {"value": "deaths"}, spans([1, 2, 3, 4])),
        ("german_counts.tsv", {"decimal": ","}, spans([5429, 4791, 4127], 1, 2018)),
        ("total_rows.csv", {}, spans([3, 4, 9, 11], 1, 2017)),
        (
            "provinces_wide.csv",
            {"kind": "cumulative", "where": {"Country/Region": "Atlantis"}, "sum_over": "column A"},
            [[1, 3], [2, 7], [3, 15]],
        ),
        (
            "provinces_wide.csv",
            {"kind": "cumulative", "where": {"Province/State": "South"}},
            [[1, 2], [2, 4], [3, 9]],
        ),
        ("by_sex.csv", {"value": ["new_m", "new_f"]}, spans([17, 21], 1, 2018)),
        ("line_list.csv", {"count": True}, spans([1, 0, 2, 1])),
        (
            "unnamed_columns.xlsx",
            SHARES | {"value": "Adult prevalence (%)", "since": 1991},
            [[1991.5, 0.4], [1992.5, 0.9]],
        ),
        (
            "unnamed_columns.xlsx",
            SHARES | {"time": "column A", "value": "column 4", "gaps": ["<0.1"]},
            [[1991.5, 0.4], [1992.5, 0.9]],
        ),
        (
            "wide_bounds.csv",
            SHARES | {"where": {"Country": "Atlantis"}},
            [[2017.5, 37, 21, 58], [2018.5, 38, 22, 60]],
        ),
        (
            "gho_brackets.csv",
            {"kind": "prevalence"},
            [[2017.5, 1200, 900, 1500], [2018.5, 1300, 950, 1600]],
        ),
        ("negative_day.csv", {"time": "dateRep", "negatives": "gap"}, [[0, 1, 30], [2, 3, 25]]),
        ("negative_day.csv", {"negatives": "keep"}, spans([30, -14, 25])),
        ("x_gaps.csv", {"gaps": ["X"]}, [[0, 7, 5], [14, 21, 9]]),
        ("week_ranges.csv", {"origin": "2023-12-31"}, spans([7, 2], 7)),
        ("rounded_years.csv", {"period": 1 / 26}, spans([18, 27, 42, 46], 1 / 26, 1950 - 1 / 26)),
        ("rounded_years.csv", {"label": "start"}, spans([18, 27, 42, 46], 1 / 26, 1950)),
        ("mdy2.csv", {"origin": "2020-03-11"}, spans([5, 9, 20])),
        (
            "cp1251.csv",
            {"where": {"region": "\u0421\u0435\u0432\u0435\u0440"}, "encoding": "cp1251"},
            spans([7, 8], 1, 2018),
        ),
    ],
)
def test_what_is_read(file, options, rows):
    np.testing.assert_allclose(read(file, **options).to_frame(), rows, 1e-13)


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("flu_season.csv", {"time": "WEEK", "value": "cases"}, r"time=\['YEAR', 'WEEK'\]"),
        ("epiweek_53.csv", {"weeks": "iso"}, "row 4: .* week 53"),
        ("financial_year.csv", {}, "year_begins="),
        ("years_typo.csv", {}, "row 5: '221' is no year"),
        ("formulas.xlsx", {}, "row 3: 'cases' is a formula with no saved value"),
        ("german_counts.tsv", {"time": "Jahr"}, "Give decimal="),
        ("damaged.zip", {}, "damaged.*Fetch"),
        ("halfsheet.xlsx", {}, "damaged workbook"),
        ("provinces_wide.csv", {"where": {"Country/Region": "Atlantis"}}, "sum_over="),
        ("line_list.csv", {}, "^(?!.*Age).*count=True"),
        ("negative_day.csv", {}, "negatives='gap'"),
        ("x_gaps.csv", {}, r"gaps=\['X'\]"),
        ("mdy2.csv", {"time_format": "%d/%m/%y"}, "row 3: .* leave time_format out"),
        ("cp1251.csv", {"where": {"region": "\u0421\u0435\u0432\u0435\u0440"}}, "encoding="),
        ("page.csv", {"value": "cases"}, "a web page, not the data"),
    ],
)
def test_what_is_refused(file, options, message):
    with pytest.raises(sy.InputError, match=message):
        read(file, **options)


def test_weeks_in_two_columns_need_their_system():
    with pytest.warns(sy.SyndemicWarning, match="weeks='mmwr'"):
        assert len(read("flu_season.csv", time=["YEAR", "WEEK"], value="cases")) == 6


def test_matrices_and_draws():
    matrix = [[1.9, 1.1, 4.2], [0.5, 7.9, 5.1], [0.3, 0.8, 9.6]]
    assert sy.data.read_array(CASES / "matrix_bare.csv").tolist() == matrix
    with pytest.raises(sy.InputError, match="read_array"):
        sy.data.read_table(CASES / "matrix_bare.csv")
    for reader in (sy.data.read_array, sy.data.read_table):
        labelled = reader(CASES / "matrix_labels.csv")
        assert labelled.to_numpy().tolist() == matrix
        assert list(labelled.index) == list(labelled) == ["0-4", "5-14", "15+"]
    draws = sy.data.read_table(CASES / "savetxt.csv")
    assert draws.to_dict("list") == {"beta": [1.5, 1.6], "gamma": [0.25, 0.3]}


def test_week_numbers_in_a_model_of_days(tmp_path):
    page = sy.experiments.run(CASES / "week_numbers.toml", tmp_path / "out").read_text()
    fit = sy.load(tmp_path / "out" / "results.nc")["fit"]
    assert fit.parameters == pytest.approx({"beta": 0.4, "gamma": 0.25}, abs=0.01)
    assert "as numbers, which count weeks" in page
    model = sy.Model(
        lambda t, x, p: {"a": sy.Flow("A", None, p.k)}, {"A": 1}, {"k": 1}, time_unit="day"
    )
    series = sy.calibration.Series.from_data(
        "incidence_a", read("week_numbers.csv"), sy.calibration.Poisson()
    )
    with pytest.raises(sy.InputError, match=r"count weeks.*unit='day'"):
        sy.calibration.Problem(model, series, {"k": (0, 1)})


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        (["run", "posterior.toml"], 0, "I at"),
        (["run", "windows_path.toml"], 2, "Write a path with /"),
        (["run", "comma.toml"], 2, "beta = 0,5\nWrite 0.5"),
        (["run", "frac.toml"], 2, "beta = 1/4\nTOML has no fractions. Write 0.25"),
        (["r0", "utf16_model.py"], 2, "is in UTF-16"),
        (["r0", "upper.PY:model"], 0, "1.6"),
    ],
)
def test_commands(command, code, words, tmp_path, capsys):
    out = ["-o", str(tmp_path / "out")] * (command[0] == "run")
    assert main([command[0], str(CASES / command[1]), *out]) == code
    assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize("suffix", ["xls", "ods", "parquet"])
def test_other_formats(suffix):
    if suffix == "parquet" and not importlib.util.find_spec("pyarrow"):
        with pytest.raises(sy.InputError, match="pip install pyarrow"):
            sy.data.read(CASES / "daily.parquet", kind="incidence")
        return
    found = sy.data.read(CASES / f"daily.{suffix}", kind="incidence")
    assert (found.origin, [*found.times], [*found.values]) == ("2020-02-29", [1, 2, 3], [4, 0, 17])


def test_columns_are_joined_and_summed_at_once(tmp_path):
    (tmp_path / "a.csv").write_text("year,month,men,women\n2023,12,3,4\n2024,1,5,0\n2024,2,1,1\n")
    columns = {"time": ["year", "month"], "value": ["men", "women"]}
    found = sy.data.read(tmp_path / "a.csv", kind="incidence", **columns)
    assert ([*found.times], [*found.values]) == ([31, 62, 91], [7, 5, 2])
