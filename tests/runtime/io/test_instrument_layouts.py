"""Imitations of what instruments save: each holds SIGNAL at 100 Hz."""

import numpy as np
import pytest

from runtime.errors import InputError
from runtime.io.files.formats import open_file
from runtime.io.source import SourceRequest

SIGNAL = [(i * 7 % 11) / 4 - 1 for i in range(40)]
LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{}\n***End_of_Header***\t\n\t\n"
SEGMENT = (
    "Channels\t2\t\t\nSamples\t20\t20\t\nX_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t0.010000\t0.010000\t\n***End_of_Header***\t\t\t\n"
)
ONE_X = SEGMENT + "X_Value\ta\tb\tComment\n"


def rows(form, first=0, end=40, comma=False):
    text = "".join(
        form.format(i=i, t=i / 100, early=i / 100 - 0.2, ms=10 * i, x=SIGNAL[i]) + "\n"
        for i in range(first, end)
    )
    return text.replace(".", ",") if comma else text


LAYOUTS = {
    "phyphox semicolon": (1, '"Time (s)";"x (m/s^2)"\n' + rows("{t:.9E};{x:.9E}", comma=True)),
    "phyphox tab comma": (1, '"Time (s)"\t"x (µT)"\n' + rows("{t:.9E}\t{x:.9E}", comma=True)),
    "rigol ds1052e": (1, "X,CH1,\nSecond,Volt,\n" + rows("{early:.5e},{x:.2e},")),
    "rigol ds1054z": (1, "X,CH1,Start,Increment,\nSequence,Volt,-2e-1,1e-02\n" + rows("{i},{x},")),
    "rigol dho": (1, "Time(s),CH1V\n" + rows("{early:+.6E},{x:+.6E}")),
    "rigol mso5000": (1, "CH1(V),t0 = -0.2s, tInc = 0.01s,\n" + rows("{x:.2e},,")),
    "rigol dho fast": (1, "CH1V,t0 =-2.000000e-01, tInc = 1.000000e-02,\n" + rows("{x:.6e},,")),
    "tektronix mdo": (
        2,
        "Model,MDO3024\nFirmware Version,1.26\n\nWaveform Type,ANALOG,\nHorizontal Units,s,\n"
        "Sample Interval,0.01,0.01\nRecord Length,40,40\nVertical Scale,1,1\n,,\nLabel,,\n"
        "TIME,CH1,CH2\n" + rows("{early:.4e},{x},{x}"),
    ),
    "tektronix one channel": (
        1,
        "Model,TBS2104\nFirmware Version,1.03\n\nPoint Format,Y\nHorizontal Scale,0.1\n"
        "Sample Interval,0.01\nRecord Length,40\nLabel,\nTIME,CH1\n" + rows("{early:.4e},{x}"),
    ),
    "tektronix dpo7000": (
        1,
        '"Record Length",40,"Points",'
        + rows("{t},{x}", 0, 1)
        + '"Sample Interval",0.01,s,'
        + rows("{t},{x}", 1, 2)
        + '"Trigger Point",20,"Samples",'
        + rows("{t},{x}", 2, 3)
        + rows(",,,{t},{x}", 3),
    ),
    "tektronix side by side": (
        2,
        "Record Length,40,,"
        + rows("{t},{x},,Record Length,40,,{t},{x},", 0, 1)
        + "Horizontal Units,s,,"
        + rows("{t},{x},,Horizontal Units,s,,{t},{x},", 1, 2)
        + rows(",,,{t},{x},,,,,{t},{x},", 2),
    ),
    "labview multi x": (
        2,
        LABVIEW.format("Multi")
        + SEGMENT
        + "X_Value\ta\tX_Value\tb\tComment\n"
        + rows("{t:f}\t{x:f}\t{t:f}\t{x:f}"),
    ),
    "labview no x": (2, LABVIEW.format("No") + ONE_X + rows("\t{x:f}\t{x:f}")),
    "labview segments": (
        2,
        LABVIEW.format("One")
        + ONE_X
        + rows("{t:f}\t{x:f}\t{x:f}", 0, 20)
        + "\t\n"
        + ONE_X
        + rows("{t:f}\t{x:f}\t{x:f}", 20),
    ),
    "arduino banner": (1, "Initializing SD card...done.\nmillis,ax\n" + rows("{ms}, {x}")),
    "arduino labels": (2, rows("time_ms:{ms},ax:{x},ay:{x}")),
    "arduino labels quoted": (1, rows('"time_ms:{ms}","ax:{x}"')),
    "arduino monitor": (1, rows("12:00:00.{ms:03d} -> {x}")),
}


def read(tmp_path, text, channels, **request):
    path = tmp_path / "log.csv"
    path.write_text(text, encoding="utf-8")
    with open_file(path, SourceRequest(7.0, channels, **request)) as source:
        return source.rate, np.concatenate(list(source.blocks()))


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(tmp_path, name):
    channels, text = LAYOUTS[name]
    rate, samples = read(tmp_path, text, channels)
    assert rate == pytest.approx(100)
    assert samples.T.tolist() == [SIGNAL] * channels


def test_a_logger_that_restarts_is_named_and_reads_with_a_rate(tmp_path):
    text = 2 * ("Initializing SD card...done.\nmillis,ax\n" + rows("{ms},{x}"))
    with pytest.raises(InputError, match="line 45: time runs backwards"):
        read(tmp_path, text, 1)
    assert read(tmp_path, text, 1, rate=100.0)[1].ravel().tolist() == 2 * SIGNAL


def test_each_labview_channel_has_its_own_time(tmp_path):
    text = LABVIEW.format("Multi") + SEGMENT + "X_Value\ta\tX_Value\tb\tComment\n"
    text += rows("{t:f}\t{x:f}\t{i:f}\t{x:f}")
    assert read(tmp_path, text, 1, columns=("a",))[0] == pytest.approx(100)
    assert read(tmp_path, text, 1, columns=("b",))[0] == pytest.approx(1)
    with pytest.raises(InputError, match="different rates"):
        read(tmp_path, text, 2)
