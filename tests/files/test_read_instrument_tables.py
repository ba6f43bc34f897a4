"""Tables as oscilloscopes and loggers write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import read

VOLTS = np.random.default_rng(0).normal(size=(2, 150)).round(3)
TIME = -2e-4 + 4e-6 * np.arange(150)
TEKTRONIX = ["Record Length,1.5e+02,", "Sample Interval,4.0e-06,", "Trigger Point,50,", ",,", ",,", "Source,CH1,"]
TEKTRONIX += ["Vertical Scale,5.0,", "Horizontal Units,s,", "Firmware Version,FV:v24.26,"]
LECROY = ['"Record Length",150,"Points"', '"Sample Interval",4e-006,s', '"Trigger Point",50,"Samples"', '"",,']
SIGLENT = "Record Length,Analog:150\nSample Rate,250000.0\nVertical Scale,CH1: 0.05\nHorizontal Scale, 0.00001\n"


@pytest.fixture
def table(tmp_path):
    """Reads a header and a row for each sample: `n` is its number, `t` its time, and `a` and `b` its values."""

    def write_and_read(header, row, beside=()):
        left = [*beside, *[",,"] * len(TIME)]
        cells = enumerate(zip(TIME, *VOLTS, left, strict=False))
        rows = [row.format(n=n, t=t, a=a, b=b, left=setting) for n, (t, a, b, setting) in cells]
        (tmp_path / "a.csv").write_text("\n".join([*header.splitlines(), *rows]), encoding="utf-8")
        return read(tmp_path / "a.csv")

    return write_and_read


SCOPES = {
    "Rigol": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-04,4.0e-06,", "{n},{a},{b},"),
    "Rigol, no last comma": ("X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,-2.0e-04,4.0e-06", "{n},{a},{b}"),
    "Rigol, no numbers": ("CH1,CH2,Start,Increment,\nVolt,Volt,-2.0e-04,4.0e-06,", "{a},{b},"),
    "Rigol, old": ("X,CH1,CH2,\nSecond,Volt,Volt,", "{t:.5e},{a},{b},"),
    "Rigol, in pairs": ("X(CH1),CH1,X(CH2),CH2\nSecond,Volt,Second,Volt", "{t:.5e},{a},{t:.5e},{b}"),
    "Rigol, new": ("CH1 (Volt),CH2 (Volt),t0 = -2e-04s, tInc = 4e-06,", "{a},{b},,"),
    "Rigol, in rows": ("X,CH1 (Volt),CH2 (Volt)\nStart,-2e-4,-2e-4\nIncrement,4e-6,4e-6", "{n},{a},{b}"),
    "Keysight": ("x-axis,CH1,CH2\nsecond,Volt,Volt", "{t:+.6E},{a:+.4E},{b:+.4E}"),
    "Siglent": (SIGLENT + "Source,CH1,CH2\nSecond,Volt,Volt", "{t:.11f},{a},{b}"),
    "Pico": ("Time,CH1,CH2\n(s),(Volt),(Volt)\n\n", "{t:.8f},{a},{b}"),
    "Tektronix": ("Model,MSO2024\nSample Interval,4e-06\n\nTIME,CH1 (Volt),CH2 (Volt)", "{t:.5e},{a},{b}"),
}


@pytest.mark.parametrize("scope", SCOPES)
def test_a_scopes_table_gives_its_channels_and_its_time(table, scope):
    dataset = table(*SCOPES[scope])
    assert_array_equal(dataset.data, VOLTS)
    assert_allclose(dataset.time, TIME, atol=1e-12)
    assert (dataset.scale[1], dataset.units[1]) == (pytest.approx(4e-6), "s")
    assert dataset.channel_names == ("CH1 (Volt)", "CH2 (Volt)")


@pytest.mark.parametrize("settings", [TEKTRONIX, LECROY])
@pytest.mark.parametrize("n_channels", [1, 2])
def test_settings_beside_the_samples_are_neither_channels_nor_a_header(table, settings, n_channels):
    dataset = table(
        "", "".join(["{left},{t:17.12f},{a:10.5f},", "{left},{t:17.12f},{b:10.5f},"][:n_channels]), settings
    )
    assert_array_equal(dataset.data, VOLTS[:n_channels].squeeze())
    assert_allclose(dataset.time, TIME, atol=1e-12)
    assert dataset.units[-1] == "s"


def test_settings_may_stand_right_of_the_samples(table):
    settings = [",,Serial,1234", ",,Sample rate,200", ",,Mode,fast"]
    dataset = table("a,b", "{a},{b}{left}", [*settings, *[""] * len(TIME)])
    assert_array_equal(dataset.data, VOLTS)
    assert dataset.scale[1] == 0.005


def test_each_channels_settings_above_its_samples_are_not_samples(table):
    header = '"Model","DLM"\n"TraceName","CH1","CH2"\n"BlockSize",150,150\n"VUnit","V","V"\n"HResolution",4E-06,4E-06'
    dataset = table(header, ",{a},{b}")
    assert_array_equal(dataset.data, VOLTS)
    assert (dataset.channel_names, dataset.scale[1]) == (("CH1", "CH2"), 4e-6)


def test_notes_on_the_first_samples_do_not_make_them_a_header(table):
    assert_array_equal(table("note,a,b", "{left},{a},{b}", ["start", "lid on", *[""] * len(TIME)]).data, VOLTS)


def test_notes_and_a_channel_that_stops_early_are_not_settings(table):
    dataset = table("note,c,,a", "{left},{a}", [f"step {n},{n % 7}.5," for n in range(40)])
    assert dataset.channel_names == ("c", "a")


def test_a_setting_above_the_header_is_not_a_name(table):
    dataset = table(SIGLENT + "Second,Volt", "{t:.11f},{a}")
    assert (dataset.channel_names, dataset.units) == (("Volt",), ("s",))


@pytest.mark.parametrize(
    ("setting", "step", "unit"),
    [
        ("Sample Interval,4e-06", 4e-6, "s"),
        ("Sampling Period,2.000e-08,\nSample Rate,1GSa/s", 2e-8, "s"),
        ("Time interval     :,0.20000uS", 2e-7, "s"),
        ("Sample interval (ms),20", 0.02, "s"),
        ("Logging Interval,5,min", 300, "s"),
        ("Interval: 00:01:30", 90, "s"),
        ("#Sample rate: 8kHz", 1 / 8000, "s"),
        ("%Sample Rate = 250.0 Hz", 0.004, "s"),
        ("# Sampling frequency 500 Hz", 0.002, "s"),
        ("Sample Rate,2.5MS/s", 4e-7, "s"),
        ('# {"channels": 2, "sampling rate": 1000, "bits": 10}', 0.001, "s"),
        ("Horizontal Units,Hz\nSample Interval,2.5", 2.5, "Hz"),
        ("Sample Interval,10", 10, ""),
        ("Heart rate: 2 Hz", 1, ""),
        ("Sample rate: 1,000 Hz", 1, ""),
        ("Sample rate: 100 Hz\nSample rate: 200 Hz", 1, ""),
    ],
)
@pytest.mark.parametrize(("names", "row"), [("a,b", "{a},{b}"), ("index,a,b", "{n},{a},{b}")])
def test_a_step_in_the_header_is_taken_where_it_is_clear(table, setting, step, unit, names, row):
    dataset = table(f"{setting}\n{names}", row)
    assert_array_equal(dataset.data, VOLTS)
    assert (dataset.scale[1], dataset.units[1]) == (pytest.approx(step), unit)


def test_a_time_column_counts_before_the_rate_in_the_header(table):
    assert table("Sample Rate,1GSa/s\ntime,a", "{t:.5e},{a}").scale == pytest.approx((4e-6,))


@pytest.mark.parametrize("row", ["{a};\t{b}", "{a},\t{b}", "{a}\t;\t{b};", "\t{a}, \t{b}", "{a:=+8.3f},{b:=+8.3f}"])
def test_a_loggers_padding_loses_no_channel(table, row):
    assert_array_equal(table("", row).data, VOLTS)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Batt,Air\nVolts,Deg C", "{a},{b}"),
        (
            '"TOA5","CR1000"\n"TIMESTAMP","RECORD","Batt","Air"\n"TS","RN","Volts","Deg C"\n"","","Min","Avg"',
            "DATE,{n},{a},{b}",
        ),
    ],
)
def test_a_row_of_units_does_not_take_the_place_of_the_names(table, header, row):
    dataset = table(header, row.replace("DATE", '"2024-02-01 10:00:00.{n:03}"'))
    assert dataset.channel_names == ("Batt (Volts)", "Air (Deg C)")
    assert_array_equal(dataset.data, VOLTS)
