"""One small file for each kind of layout, ambiguity and fault. In the texts, ¶ ends a line."""

import datetime
import pickle

import openpyxl
import pandas as pd
import pytest

from hdt_pp import limits
from hdt_pp.errors import HdtWarning, InputError
from hdt_pp.files.profiles import read_profiles
from hdt_pp.files.profiles.units import split_unit


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "p.csv"
        path.write_text(text.replace("¶", "\n").replace("@", "2024-02-13 "), encoding="utf-8")
        return read_profiles(path, **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a¶1,5¶2,25", {}, {"a": [1.5, 2.25]}),
        ("1,5¶2¶3,25", {}, {0: [1.5, 2, 3.25]}),
        ("a,b¶1,5¶2,25", {}, {"a": [1, 2], "b": [5, 25]}),
        ("1,5¶2,25", {"decimal": ","}, {0: [1.5, 2.25]}),
        ("1,5¶2,25", {"separator": ","}, {0: [1, 2], 1: [5, 25]}),
        ("a;b¶1,234;1¶2,345;2", {"thousands": ","}, {"a": [1234, 2345], "b": [1, 2]}),
        ("a;b¶1,234;0,5¶2,345;2", {}, {"a": [1.234, 2.345], "b": [0.5, 2]}),
        ("a;b¶1.234;0,5¶987;2", {}, {"a": [1234, 987], "b": [0.5, 2]}),
        ("a,b¶1.234,1¶2.345,2", {}, {"a": [1.234, 2.345], "b": [1, 2]}),
        ("a¶−1.5¶(2.5)¶3.5-¶+1E-3¶.5", {}, {"a": [-1.5, -2.5, -3.5, 0.001, 0.5]}),
        ("a;b¶1,23,456.5;1¶1 000.5;2", {}, {"a": [123456.5, 1000.5], "b": [1, 2]}),
        ("  1.5   2.5¶ 11.5  12.5", {}, {0: [1.5, 11.5], 1: [2.5, 12.5]}),
        ("time a¶@00:00 1,5¶@00:15 2,5", {}, {"a": [1.5, 2.5]}),
        ("sep=;¶a;b¶1;2¶3;4", {}, {"a": [1, 3], "b": [2, 4]}),
        (",3,7¶0,1.5,2.5¶1,3.5,4.5", {}, {3: [1.5, 3.5], 7: [2.5, 4.5]}),
        ("step,3,7¶0,1.5,2.5¶1,3.5,4.5", {}, {3: [1.5, 3.5], 7: [2.5, 4.5]}),
        ("3,7¶1.5,2.5¶3.5,4.5", {"header": True}, {3: [1.5, 3.5], 7: [2.5, 4.5]}),
        ("time,3,7¶@00:00,1,2¶@00:15,3,4", {}, {3: [1, 3], 7: [2, 4]}),
        ("time;a;b¶;kW;-¶@00:00;1;2¶@00:15;3;4", {}, {"a [kW]": [1, 3], "b": [2, 4]}),
        (
            ",Jan,Jan,Feb¶,SA,WT,SA¶00:00-00:15,1,2,3¶00:15-00:30,4,5,6",
            {},
            {"Jan SA": [1, 4], "Jan WT": [2, 5], "Feb SA": [3, 6]},
        ),
        ("time;a;status¶@00:00;1;W¶@00:15;2;E¶Total;3;", {}, {"a": [1, 2]}),
        ("time,a¶@00:00,1¶@00:15,2¶¶Data for the next day¶time,a¶@00:30,3", {}, {"a": [1, 2, 3]}),
        ("time,a¶@00:30,3¶@00:00,1¶@00:45,4¶@00:15,2", {}, {"a": [1, 2, 3, 4]}),
        ("time,a¶@00:00,1¶@00:15,2¶@00:45,4", {"gaps": "interpolate"}, {"a": [1, 2, 3, 4]}),
        ("time,a¶@00:00,1¶@00:15,-¶@00:30,4", {"gaps": "previous"}, {"a": [1, 1, 4]}),
        ("a¶1¶-9999.0¶4", {"gaps": "zero", "missing": [-9999]}, {"a": [1, 0, 4]}),
        ("a¶1,5¶999,9¶2,5", {"gaps": "previous", "missing": "999,9"}, {"a": [1.5, 1.5, 2.5]}),
        ("1¶2¶¶4", {"gaps": "interpolate"}, {0: [1, 2, 3, 4]}),
        ("1¶2¶¶4", {"gaps": "skip"}, {0: [1, 2, 4]}),
        ("a,B [kW],c¶1,2,x¶3,4,5", {"columns": " b"}, {"B [kW]": [2, 4]}),
        ("7¶8¶a¶1¶2¶end", {"first_line": 3, "last_line": 5}, {"a": [1, 2]}),
    ],
)
def test_values(read, text, options, expected):
    assert read(text, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("time,a¶45335,1¶45335.0104,2¶45335.0208,3", {}, "2024-02-13"),
        ("time,a¶1707782400,1¶1707783300,2", {}, "2024-02-13 00:00Z"),
        ("time,a¶202402130000,1¶202402130015,2", {}, "2024-02-13"),
        ("time,a¶20240213T000000Z,1¶20240213T001500Z,2", {}, "2024-02-13 00:00Z"),
        ("Time (UTC),a¶@00:00,1¶@00:15,2", {}, "2024-02-13 00:00Z"),
        ("time,a¶@00:00-05:00,1¶@00:15-05:00,2", {}, "2024-02-13 05:00Z"),
        ("time,a¶@00:00 CET,1¶@00:15 CET,2", {}, "2024-02-12 23:00Z"),
        ("time,a¶@00:00-00:15,1¶@00:15-00:30,2", {}, "2024-02-13"),
        ("time,a¶@23:45-00:00,1¶2024-02-14 00:00-00:15,2", {}, "2024-02-13 23:45"),
        ("time,a¶@00:00 - 00:15,1¶@00:15 - 00:30,2", {}, "2024-02-13"),
        ("time,a¶@00:00:00\xa0to\xa0@00:15:00,1¶@00:15:00\xa0to\xa0@00:30:00,2", {}, "2024-02-13"),
        ("time,a¶@,1¶@00:15,2¶@00:30,3", {}, "2024-02-13"),
        ("date;time;a¶@;00:00;1¶;00:15;2¶;00:30;3", {}, "2024-02-13"),
        ("date;time;a¶@;23:45;1¶@;24:00;2", {}, "2024-02-13 23:30"),
        ("Interval end,a¶@00:15,1¶@00:30,2", {}, "2024-02-13"),
        ("time,a¶@00:15,1¶@00:30,2", {"stamps": "end"}, "2024-02-13"),
        ("time,a¶01/02/2024 23:45,1¶02/02/2024 00:00,2¶02/02/2024 00:15,2", {}, "2024-02-01 23:45"),
        ("time,a¶13. März 2024 00:00 Uhr,1¶13. März 2024 00:15 Uhr,2", {}, "2024-03-13"),
        ("time,a¶@00:00:03,1¶@00:14:58,2¶@00:30:01,3", {"step_minutes": 15}, "2024-02-13"),
        ("when,a¶2024 044 00h00,1¶2024 044 00h15,2", {"time_format": "%Y %j %Hh%M"}, "2024-02-13"),
        ("utc,local,a¶@00:00,@01:00,1¶@00:15,@01:15,2", {"time_column": "local"}, "2024-02-13 01:00"),
    ],
)
def test_times(read, text, options, first):
    frame = read(text, **options)
    assert list(frame.index) == list(pd.date_range(first, periods=text.count("¶"), freq="15min"))
    assert list(frame) == ["a"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time;a¶@00:00;1,234¶@00:15;987", {}, r"line 2, column 'a': '1,234' is ambiguous.*decimal="),
        ('time,a¶@00:00,"1,234"¶@00:15,987', {}, "line 2.*ambiguous"),
        ("time,a¶@00:00,1.200¶@00:15,987", {}, "line 2.*ambiguous"),
        ("1,5¶2,25", {}, "one number or two"),
        ("a;b¶1,5;1¶2,5;1¶3.5;1", {}, "line 4, column 'a'.*decimal comma"),
        ("time,a¶@00:00,1,5¶@00:15,2,5", {}, "line 2, column 3.*beyond the last column"),
        ("3,7¶1.5,2.5¶3.5,4.5¶1.5,2.5¶3.5,4.5", {}, "line 1.*header"),
        ("time,a¶@00:00,¶@00:15,2¶@00:30,2", {}, "line 2, column 'a'.*gaps"),
        ("time,a¶@00:00,¶@00:15,2¶@00:30,2", {"gaps": "interpolate"}, "line 2.*no value on one side"),
        ("time,a¶@00:00,fault¶@00:15,fault¶@00:30,fault¶@00:45,2", {}, "line 2, column 'a': 'fault'"),
        ("a¶n/a¶1¶2", {}, "line 2, column 'a'.*gap"),
        ("a,b¶1,fault¶2,3¶4,5", {}, "line 2, column 'b'"),
        ("a¶1¶2¶fault", {}, "line 4"),
        ("a¶1¶1e999", {}, "line 3.*too large"),
        ("a¶1 kW¶2 kW¶3 MW", {}, "line 4.*another unit"),
        ("1¶2¶¶4", {}, "line 3.*gaps"),
        ("time,a¶@00:00,1¶@00:15,2¶@00:30,2¶@01:30,4", {}, "line 5.*60 minutes after line 4.*gaps"),
        ("time,a¶@00:00,1¶@00:15,2¶@00:15,2", {}, "line 4.*repeats the time of line 3"),
        ("time,a¶@00:00,1¶@00:15,2¶@00:30,2¶@00:50,4", {}, "line 5.*must be even"),
        ("time,a¶@00:00,1¶@00:15,2", {"step_minutes": 60}, "15 minutes apart"),
        ("time,a¶@0x:00,1¶@00:15,2¶@00:30,2", {}, "line 2, column 'time'"),
        ("time,a¶@00:00,1¶@00:15,2¶@00:30,2¶,5", {}, "line 5, column 'time'"),
        ("time,a¶@00:00,1¶@25:15,2", {}, "line 3"),
        ("time,a¶28.02.2023,1¶29.02.2023,2", {}, "line 3.*not a date"),
        ("time,a¶@00:00Z,1¶@00:15,2", {}, "line 3.*no UTC offset"),
        ("time,a¶01/01/2024,1¶02/01/2024,2¶03/01/2024,2", {}, "day and month"),
        ("time,a¶2024-03-31 01:00,1¶2024-03-31 02:00,2", {"timezone": "Europe/Berlin"}, "line 3.*skips"),
        ("time,a¶@00:00,1¶@00:01,2¶2124-02-13 00:00,3", {"gaps": "zero"}, "beyond the limit"),
        ("date,00:00,00:15,00:30¶@,1,2,3¶2024-02-14,1,2,3", {}, "transpose"),
        ("time,a,a¶@00:00,1,2¶@00:15,3,4", {}, "2 columns named 'a'"),
        ("", {}, "no rows"),
        ("time,a", {}, "no rows"),
        ("a¶1", {"columns": ["aa"]}, "Did you mean 'a'"),
        ("a¶1", {"dayfirst": True}, "Did you mean 'day_first'"),
        ("a¶1", {"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        ("a¶1", {"encoding": "rot13"}, "no text encoding"),
        ("a¶1", {"decimal": ",", "thousands": ","}, "differ"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Mill [kW]", ("Mill", "kW")),
        ("Mill (in KWH)", ("Mill", "kWh")),
        ("Mill [kWh/15min]", ("Mill", "kWh")),
        ("Total [MWh] as measured", ("Total as measured", "MWh")),
        ("Mill in W", ("Mill", "W")),
        ("q_mvar", ("q", "Mvar")),
        ("kW", ("", "kW")),
        ("Ring W", ("Ring W", None)),
        ("Block (A)", ("Block (A)", None)),
        ("Substation 20 kV", ("Substation 20 kV", None)),
    ],
)
def test_unit_in_a_header(header, expected):
    assert split_unit(header) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Unit: kWh¶time,a¶@00:00,1¶@00:15,2",
        "time,a,unit¶@00:00,1,kWh¶@00:15,2,kWh",
        "time,a¶@00:00,1 kWh¶@00:15,2 kWh",
    ],
)
def test_unit_elsewhere(read, text):
    assert read(text).attrs["units"] == {"a": "kWh"}


@pytest.mark.parametrize(("header", "first_hour"), [("Hour", 0), ("Stunde", 1), ("Hour Ending", 1)])
def test_hours_numbered_beside_the_date(read, header, first_hour):
    rows = [f"2024-02-{13 + step // 24},{first_hour + step % 24},{step}.5" for step in range(48)]
    frame = read("¶".join([f"Date,{header},a", *rows]))
    assert frame.index.equals(pd.date_range("2024-02-13", periods=48, freq="h"))
    assert frame.to_dict("list") == {"a": [step + 0.5 for step in range(48)]}


def test_hours_a_day_are_values(read):
    assert read("Date,Hour¶2024-02-13,5¶2024-02-14,7")["Hour"].tolist() == [5, 7]


def test_cells_shown_as_percent_hold_shares(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["shown [%]", "typed [%]"])
    for row in range(2, 6):
        book.active.append([0.5, 50])
        book.active.cell(row, 1).number_format = "0.0%"
        book.active.cell(row, 2).number_format = '0" %"'
    book.save(tmp_path / "p.xlsx")
    frame = read_profiles(tmp_path / "p.xlsx")
    assert frame.iloc[0].tolist() == [0.5, 50]
    assert frame.attrs["units"] == {"shown [%]": "pu", "typed [%]": "%"}


def test_title_rows_are_not_echoed(read):
    assert "Elm" not in read("Address,12 Elm Street¶¶time,a¶@00:00,1¶@00:15,2").attrs["understood"]


def test_an_empty_column_is_reported(read):
    with pytest.warns(HdtWarning, match="'b' holds no values"):
        assert list(read("time,a,b¶@00:00,1,¶@00:15,2,")) == ["a"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize("ends", [None, "new time", "old time"])
def test_a_year_on_the_local_clock(read, zone, ends):
    starts = pd.date_range("2023-01-01", periods=8760, freq="h", tz=zone)
    hour = pd.Timedelta(hours=1)
    written = {None: starts, "new time": starts + hour, "old time": starts.tz_localize(None) + hour}[ends]
    text = pd.Series(range(1, 8761), written.tz_localize(None), name="a").to_csv()
    for frame, index in ((read(text), starts.tz_localize(None)), (read(text, timezone=zone), starts)):
        assert frame["a"].tolist() == list(range(1, 8761))
        # Ends in the old time in London read like ends in the new time in Berlin: two labels differ.
        assert (frame.index != index).sum() <= (2 if ends and frame.index.tz is None else 0)


@pytest.mark.filterwarnings("error")
def test_pv_at_night_is_not_taken_for_a_filled_hour(read):
    text = pd.Series([0] * 6 + [1] * 6, pd.date_range("2024-03-31", periods=12, freq="h"), name="a").to_csv()
    assert len(read(text)) == 12


def test_workbook_with_typed_cells_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported for meter", 4711])
    sheet = book.create_sheet("Values")
    sheet.append(["Date", "Time", "a", "b"])
    for hour in range(24):
        sheet.append([datetime.date(2024, 2, 1), datetime.time(hour), 1.234, "1,5"])
    book.save(tmp_path / "one.xlsx")
    frame = read_profiles(tmp_path / "one.xlsx")
    assert frame.index.equals(pd.date_range("2024-02-01", periods=24, freq="h"))
    assert frame.drop_duplicates().to_numpy().tolist() == [[1.234, 1.5]]

    book.copy_worksheet(sheet)["C5"] = "=1+1"  # a formula that was never calculated
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"several sheets.*Set sheet"):
        read_profiles(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"'Values Copy', line 5, column 'a'.*gap"):
        read_profiles(tmp_path / "two.xlsx", sheet="values copy")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps([1.0]), "pickle.*to_parquet"),
        (b"\xd0\xcf\x11\xe0....", "Save it as .xlsx"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "not a readable parquet"),
        (b"\x89PNG\r\n\x1a\n\x00 and more", "not plain text"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, content, message):
    (tmp_path / "p.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_profiles(tmp_path / "p.csv")


def test_a_misspelt_file_name_gets_a_suggestion(read, tmp_path):
    read("1¶2")
    with pytest.raises(InputError, match=r"Did you mean 'p\.csv'"):
        read_profiles(tmp_path / "p.cvs")


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_STEPS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    assert len(read("1¶2")) == 2
    with pytest.raises(InputError, match="limit"):
        read("1¶" * 10)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("between", [";", " "])
def test_a_midnight_that_closes_its_date_is_24_00(tmp_path, direction, between):
    rows = [f"{13 + k // 24}.02.2024{between}{(k + 1) % 24:02}:00;{k}" for k in range(48)]
    path = tmp_path / "meter.csv"
    path.write_text("\n".join([f"Datum{between}Zeit;Mill", *rows[::direction]]))
    meter = read_profiles(path)
    assert meter.Mill.tolist() == list(range(48))
    assert str(meter.index[0]) == "2024-02-13 00:00:00"
