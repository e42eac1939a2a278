import pytest
from numpy.testing import assert_allclose

from offboard.errors import InputError
from sitl.wind.series import read_wind_series


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "wind.csv").write_bytes(text.encode(encoding))
    return read_wind_series(tmp_path / "wind.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "t,u,v,w\n0,1.5,-2,0\n0.5,2.5,-2,0\n1,3.5,-2,0",
        "Wind speed, café roof\r\n\r\nTime;UX;UY\r\n0;1,5;-2\r\n;;\r\n0,5;2,5;-2\r\n1;3,5;-2\r\n",
        'time (ms),"v [km/h]","u [km/h]"\n0,"-7,2","5,4"\n500,"-7,2",9\n1000,"-7,2","12,6"\n',
        "Timestamp;u;v\n01.02.2024 10:00:00;1,5;-2\n01.02.2024 10:00:00,5;2,5;-2\n10:00:01;3,5;-2\n",
        "# t  u  v\n0  1.5  -2\n0.5  2.5  -2\n1  3.5  -2\n",
        '"TOA5","x"\n"TIMESTAMP","Ux","Uy"\n"TS","m/s","m/s"\n"","Smp","Smp"\n'
        '"2012-06-07 12:45:59.5",1.5,-2\n'
        '"2012-06-07 12:46:00",2.5,-2\n"2012-06-07 12:46:00.5",3.5,-2\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    series = read(tmp_path, text, encoding)
    assert series.step_s == 0.5
    assert_allclose(series.air, [[1.5, -2, 0], [2.5, -2, 0], [3.5, -2, 0]])


def test_named_columns_and_a_rate_need_no_times_and_short_gaps_are_bridged(tmp_path):
    series = read(tmp_path, "a,b\n9,1\n9,NAN\n9,3\n9,4\n9,5\n", columns=["B"], rate_hz=10)
    assert_allclose(series.air[:, 0], [1, 2, 3, 4, 5])
    assert series.duration_s == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "has no header"),
        ("u,v\n1,2\n1,2\n", "set rate_hz"),
        ("t,u,v\n0,1,5,2,5\n1,1,2\n", "line 2 has 5 values"),
        ("t,u,v\n0,1,2\n1,calm,2\n", "line 3: 'calm'"),
        ("t,u,v\n0,1,2\n1,9000,2\n", "no real air speed"),
        ("t,u,v\n1,1,2\n0,1,2\n", "line 3: time does not advance"),
        ("t,u,v\n0,1,2\n1,1,2\n2,1,2\n60,1,2\n", "58 s with no reading"),
        ("t,u (Bft),v\n0,1,2\n1,1,2\n", "'bft' is not understood"),
        ("t,u,v\n10:00 AM,1,2\n10:01 AM,1,2\n", "line 2: the time"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"wind.csv: .*{cause}"):
        read(tmp_path, text)


def test_a_real_anemometers_record(shared):
    series = read_wind_series(shared / "inputs/wind/sonic_anemometer_20hz.dat")
    assert (series.step_s, len(series.air)) == (0.05, 18000)
    assert_allclose(series.air[1], [2.0785, -1.67175, -0.401])


@pytest.mark.parametrize("gap", ["#N/A,#N/A", "#N/A,0", "#DIV/0!,0", "#NAME?,0", "#NV,0", "0,#VALUE!", ","])
def test_a_row_with_no_reading_keeps_its_place_in_time_and_a_comment_takes_none(tmp_path, gap):
    series = read(tmp_path, f"u,v\n1,0\n# The mast was turned!\n{gap}\n3,0\n#7,0\n4,0\n", rate_hz=10)
    assert_allclose(series.air[:, 0], [1, 2, 3, 4])
