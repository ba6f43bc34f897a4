import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import RoseCDLError, read

VALUES = (np.random.default_rng(0).normal(size=(2, 250)) * 900).round(4)
TIME = (100 + np.arange(250) / 8).round(3)
DATES = pd.date_range("2024-02-01 22:00", periods=250, freq="min")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=250)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Writes lines to a file, and gives its path."""
    path = tmp_path_factory.mktemp("tables") / "relevé 1.CSV"

    def write(lines, encoding="utf-8", newline="\n"):
        path.write_bytes((lines if isinstance(lines, str) else newline.join(lines)).encode(encoding))
        return path

    return write


@seeded
@given(
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Relevé du 3 mai, salle 2", ""], ["# rate: 8 Hz"], ["Device{s}X1", "Rate{s}8", ""]]),
    footer=st.sampled_from([[], [""], ["", "End of data", ""]]),
    n_channels=st.sampled_from([1, 2]),
    flags=st.sets(st.sampled_from(["header", "time", "quotes", "empty rows", "gap", "trailing separator"])),
)
def test_a_signal_is_the_same_however_it_is_saved(table, dialect, encoding, newline, title, footer, n_channels, flags):
    separator, decimal = dialect
    values = VALUES[:n_channels].copy()
    if "gap" in flags:
        values[0, 40:50] = np.nan
    columns = {"Time": TIME} if "time" in flags else {}
    columns |= dict(zip(["µV", "b"], values, strict=False))
    rows = [[str(value).replace(".", decimal) for value in row] for row in zip(*columns.values(), strict=True)]
    rows = [list(columns), *rows] if "header" in flags else rows
    quote, end = '"' * ("quotes" in flags), separator * ("trailing separator" in flags)
    lines = [separator.join(quote + cell + quote for cell in row) + end for row in rows]
    if "empty rows" in flags:
        lines[100:100] = ["", separator * (len(columns) - 1)]
    dataset = read(table([line.format(s=separator) for line in title] + lines + footer, encoding, newline))
    assert dataset.axes == ("X", "CX")[n_channels - 1]
    assert_array_equal(dataset.data, values.squeeze())
    assert_array_equal(dataset.time, TIME if "time" in flags else None)
    if "header" in flags:
        assert dataset.channel_names == ("µV", "b")[:n_channels]


@seeded
@given(st.text(st.sampled_from('0123456789,;.\t \n\n\n"-:ae#'), max_size=60))
def test_any_text_gives_a_signal_or_a_plain_reason(table, text):
    try:
        dataset = read(table(text))
    except RoseCDLError as error:
        assert len(str(error).splitlines()) == 1  # noqa: PT017
    else:
        assert dataset.time is None or len(dataset.time) == dataset.data.shape[-1]


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, ["a", "b"]])
def test_the_row_and_column_numbers_of_pandas_are_not_samples(table, index, names):
    assert_array_equal(read(table(pd.DataFrame(VALUES.T, columns=names).to_csv(index=index))).data, VALUES)


@pytest.mark.parametrize("n_channels", [1, 2])
def test_empty_cells_with_no_time_column_keep_their_place(table, n_channels):
    values = VALUES[:n_channels].copy()
    values[:, 60:70] = np.nan
    frame = pd.DataFrame(values.T).add_prefix("lead ")
    assert_array_equal(read(table(frame.to_csv(index=False))).data, values.squeeze())


def test_the_header_of_an_unnamed_series_is_not_a_sample(table):
    assert_array_equal(read(table(pd.Series(VALUES[0]).to_csv(index=False))).data, VALUES[0])


def test_two_columns_of_counts_under_a_title_are_not_one_decimal(table):
    counts = np.abs(VALUES).astype(int)
    assert_array_equal(read(table(["My recording", *(f"{a},{b}" for a, b in counts.T)])).data, counts)


def test_a_column_of_rare_marks_is_not_a_channel_but_a_late_starter_is(table):
    rows = [f"{a},{'1' * (at % 100 == 5)}" + f",{b}" * (at >= 200) for at, (a, b) in enumerate(VALUES.T)]
    dataset = read(table(["a,mark,b", *rows]))
    assert dataset.channel_names == ("a", "b")
    assert_array_equal(dataset.data[1, 199:], [np.nan, *VALUES[1, 200:]])


def test_an_unnamed_even_clock_is_found_in_any_column(table):
    assert_array_equal(read(table([f"{a},{time}" for a, time in zip(VALUES[0], TIME, strict=True)])).time, TIME)


def test_a_physionet_export_gives_its_elapsed_time(table):
    rows = [f"'0:{at / 8:06.3f}',{value}" for at, value in enumerate(VALUES[0])]
    dataset = read(table(["'Elapsed time','MLII'", "'hh:mm:ss.mmm','mV'", *rows]))
    assert dataset.channel_names == ("MLII (mV)",)
    assert_array_equal(dataset.time, np.arange(250) / 8)


def test_a_channel_per_row_is_turned(table):
    assert_array_equal(read(table([",".join(map(str, row)) for row in VALUES])).data, VALUES)


def test_time_is_found_by_name_beside_row_numbers_and_text(table):
    frame = pd.DataFrame({"note": "ok,\nso far", "a": VALUES[0], "Time [ms]": TIME})
    dataset = read(table(frame.to_csv()))
    assert (dataset.axes, dataset.scale, dataset.units) == ("X", (0.125,), ("ms",))
    assert_array_equal(dataset.time, TIME)
    assert_array_equal(dataset.data, VALUES[0])


def test_a_column_named_t_may_be_a_temperature(table):
    assert_array_equal(read(table(pd.DataFrame({"T": VALUES[0], "p": VALUES[1]}).to_csv(index=False))).data, VALUES)


@pytest.mark.parametrize("time", [TIME, DATES], ids=["numbers", "dates"])
@pytest.mark.parametrize("step", [1, -1])
def test_rows_that_the_clock_skips_become_a_gap(table, time, step):
    frame = pd.DataFrame({"time": time, "a": VALUES[0]}).drop(range(60, 90))
    dataset = read(table(frame[::step].to_csv(index=False)))
    assert_array_equal(dataset.data, frame["a"].reindex(range(250)))
    assert_array_equal(dataset.time, time)


def test_rounded_time_stamps_make_no_gaps(table):
    dataset = read(table([f"{index / 950:.3f},{value}" for index, value in enumerate(VALUES[0])]))
    assert_array_equal(dataset.data, VALUES[0])
    assert_allclose(dataset.scale, 1 / 950, rtol=0.01)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M:%S", "%d %b %Y %H:%M", "%F;%T"],
)
def test_dates_are_the_same_in_every_spelling(table, form):
    dataset = read(table([f"{date:{form}};{value}" for date, value in zip(DATES, VALUES[0], strict=True)]))
    assert_array_equal(dataset.time, DATES)
    assert (dataset.scale, dataset.units) == ((60,), ("s",))


def test_a_clock_runs_on_past_midnight(table):
    dataset = read(table([f"{date:%T},{value}" for date, value in zip(DATES, VALUES[0], strict=True)]))
    assert_array_equal(dataset.time, 22 * 3600 + 60 * np.arange(250))


@pytest.mark.parametrize(
    "spell",
    [
        lambda value: f"{value:,.4f}",
        lambda value: f"{value:,.4f}".replace(",", " ").replace(".", ","),
        lambda value: f"{value:,.4f}".translate(str.maketrans(",.", ".,")),
        lambda value: f"{value:.9E}".replace("-", "−"),
        lambda value: f"({-value})" if value < 0 else f"+{value}",
        lambda value: f"{value} mV",
    ],
)
def test_numbers_are_the_same_in_every_spelling(table, spell):
    lines = ["t;a", "s;mV", *(f"{time};{spell(value)}" for time, value in zip(TIME, VALUES[0], strict=True))]
    dataset = read(table(lines))
    assert_array_equal(dataset.data, VALUES[0])
    assert dataset.units == ("s",)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["name,town", "Ann,Oslo", "Bo,Lund"], "no column of numbers"),
        (["time,a"], "no column of numbers"),
        (["t,a", "0,1.5", "", "1,2.5", "2,oops", "3,1.0"], "line 5: 'oops' is not a number"),
        (["t,a", "0,about 1.5", "1,2.5", "2,0.5", "3,1.0"], "line 2: 'about 1.5'"),
        (["t,a", "0,1.5", "1,2.5", "2,2,5", "3,1.0"], "line 4 has more cells"),
        (["t;a", "0;1.5 mV", "1;2.5 mV", "2;3 V"], "line 4: '3 V'"),
        (["time,a", "0,1.5", "2,2.5", "1,0.5", "3,1.5"], "goes back from 2 to 1"),
        (["12,5", "7,25", "30,1"], "one number with a decimal comma, or two columns"),
        (["t;a", *(f"{at};{987 if at % 2 else '1,234'}" for at in range(40))], "thousands separator"),
        (["when,a", *(f"01/02/2024 10:0{at},{at % 2}.5" for at in range(5))], "the day or the month"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(table, refusal, lines, cause):
    assert cause in refusal(table(lines))


def test_a_table_with_nothing_but_time_is_refused(tmp_path, refusal):
    (tmp_path / "a.csv").write_text("time,volts,state\n" + "".join(f"{row / 100},,off\n" for row in range(200)))
    assert "no column of measured numbers beside its time" in refusal(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["time (ms)", "time [ms]", "time_ms", "time（ms）"])
def test_the_unit_of_time_is_found_in_any_brackets(tmp_path, name):
    rows = "".join(f"{4 * row},{row % 7}.5\n" for row in range(50))
    (tmp_path / "a.csv").write_text(f"{name},level\n{rows}", encoding="utf-8")
    signal = read(tmp_path / "a.csv")
    assert (signal.scale, signal.units) == ((4,), ("ms",))
