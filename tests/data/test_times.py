"""Where each label lands on the model's clock."""

import numpy as np
import pandas as pd
import pytest

import syndemic as sy


def read(labels, kind="incidence", name="time", values=None, **others):
    frame = pd.DataFrame({name: labels, "cases": values or range(1, len(labels) + 1)})
    return sy.data.read(frame, kind=kind, time=name, **others)


@pytest.mark.parametrize(
    ("labels", "others", "spans"),
    [
        ([1, 2, 3, 6], {}, [(0, 1), (1, 2), (2, 3), (5, 6)]),
        ([0, 7], {"label": "start"}, [(0, 7), (7, 14)]),
        ([1, 3, 8], {"period": "uneven"}, [(1, 3), (3, 8)]),
        ([2001, 2000], {}, [(2000, 2001), (2001, 2002)]),
        ([2000, 2005], {"origin": 2000}, [(0, 1), (5, 6)]),
        ([2000, 2001], {"unit": "day"}, [(0, 366), (366, 731)]),
        (["2020-01", "2020-02"], {}, [(0, 31), (31, 60)]),
        (["Dec 2020", "Feb 2021"], {"unit": "month"}, [(0, 1), (2, 3)]),
        (["2020Q1", "2020Q3"], {"unit": "month"}, [(0, 3), (6, 9)]),
        (["2020-W52", "2020-W53", "2021-W02"], {}, [(0, 7), (7, 14), (21, 28)]),
        (["2020-05", "2020-06"], {"name": "year_week", "unit": "week"}, [(0, 1), (1, 2)]),
        (["2020-02-28", "2020-02-29", "2020-03-01"], {}, [(0, 1), (1, 2), (2, 3)]),
        (
            ["2020-03-02", "2020-03-09"],
            {"label": "start", "origin": "2020-03-01"},
            [(0, 7), (7, 14)],
        ),
        (["2020-03-08", "2020-03-15"], {"label": "end", "origin": "2020-03-01"}, [(0, 7), (7, 14)]),
        (["2021-01-01", "2021-02-01"], {"label": "start"}, [(0, 31), (31, 59)]),
        (["2021-01-31", "2021-02-28"], {"label": "end"}, [(0, 31), (31, 59)]),
        (["2021-01-01", "2021-01-04", "2021-01-06"], {"period": "uneven"}, [(0, 3), (3, 5)]),
        ([1999, 2000, 2001, 2002], {"since": 2000, "until": 2001}, [(2000, 2001), (2001, 2002)]),
        ([1900, 1901], {"name": "day"}, [(1899, 1900), (1900, 1901)]),
    ],
)
def test_periods_of_incidence(labels, others, spans):
    np.testing.assert_allclose(read(labels, **others).to_frame()[["from", "to"]], spans, atol=1e-9)


def test_prevalence_holds_midway_and_a_total_at_the_end():
    assert read([2000], "prevalence").times == [2000.5]
    assert read([2000], "cumulative").times == [2001]
    assert read([2000], "prevalence", time_format="number").times == [2000]
    assert read(["2021-12-31"], "prevalence", unit="year").times == [2022]


@pytest.mark.parametrize(
    "written",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%d-%b-%y",
        "%Y-%m-%dT%H:%M:%SZ",
    ],
)
def test_ways_to_write_a_date(written):
    days = pd.to_datetime(["2014-03-02", "2014-03-22", "2014-04-01"])
    data = read(days.strftime(written), "prevalence", origin="2014-03-01")
    assert data.times.tolist() == [1, 21, 31]


def test_ambiguous_dates_need_a_format():
    labels = ["01/02/2020", "01/03/2020"]
    with pytest.raises(sy.InputError, match=r"row 0: .* 2020-02-01 or 2020-01-02.*time_format="):
        read(labels, "prevalence")
    assert read(labels, "prevalence", time_format="%d/%m/%Y").times.tolist() == [1, 30]
    assert read(labels, "prevalence", time_format="%m/%d/%Y").times.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("labels", "others", "message"),
    [
        (["2021-02-28", "2021-02-30"], {}, "row 1: '2021-02-30' is not a valid time"),
        (["2021-W52", "2021-W53"], {}, "row 1: '2021-W53' is not a valid time"),
        (["22/01/20", "23/01/20"], {}, "time_format="),
        ([44256, 44257], {"name": "date"}, "a spreadsheet turned into a number"),
        (["2020-03-02", "2020-03-09"], {}, "first or the last day of its period"),
        ([1, 3, 8], {}, "row 2: the rows are unevenly spaced"),
        ([1, 2], {"period": 7}, "overlaps"),
        ([2000, 2001], {"label": "end"}, "only for incidence that is labelled by dates"),
        ([2000, 2001], {"since": 2005}, "no row between"),
    ],
)
def test_refusals(labels, others, message):
    with pytest.raises(sy.InputError, match=message):
        read(labels, **others)


def test_totals_that_fall_need_consent():
    with pytest.raises(sy.InputError, match=r"row 2: .* falls from 9 to 8.*allow_falls=True"):
        read([1, 2, 3], "cumulative", values=[5, 9, 8])
    assert read([1, 2, 3], "cumulative", values=[5, 9, 8], allow_falls=True).values[2] == 8


def test_a_time_column_is_found_by_a_word_of_its_name():
    frame = pd.DataFrame({"Week ending": ["2015-01-07", "2015-01-14"], "cases": [14, 22]})
    read = sy.data.read(frame, kind="incidence", label="end")
    assert (read.times.tolist(), read.values.tolist()) == ([7, 14], [14, 22])
