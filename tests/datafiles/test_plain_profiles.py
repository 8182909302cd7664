import pytest
from hypothesis import given
from hypothesis import strategies as st

from swaptwin.common.errors import InputError
from swaptwin.datafiles.cycler import read_cycler_log


@pytest.mark.parametrize(
    "text",
    [
        "time_s,current_a,voltage_v\r\n0,2.5,3.7\r\n\r\n3600,-1,3.9\r\n,,\r\n",
        "Cell 7, 25 °C\nTime of test, current profile\nCurrent [A],Test Time (s)\n2.5,0\n-1,3600",
        "sep=;\ntime_s;current_a\n0;2,5\n3.600;-1\n",
        'time_s,current_a\n0,2.5\n# rest\n"3,600",−1\n',
        "time/h\tcurrent/mA\n0\t2500\n1\t-1E3\n",
        "time_s   current_a\n0   +2.5\n3600   -1.\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_reads_alike_however_it_is_saved(saved_profile, text, encoding):
    log = read_cycler_log(saved_profile(text, encoding))
    assert (log.time_s.tolist(), log.current_a.tolist()) == ([0, 3600], [2.5, -1])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.booleans())
def test_any_current_survives_being_written_and_read(saved_profile, currents, decimal_comma):
    text = "time_s\tcurrent_a\n" + "".join(f"{n}.5\t{each!r}\n" for n, each in enumerate(currents))
    path = saved_profile(text.replace(".", ",") if decimal_comma else text)
    assert read_cycler_log(path).current_a.tolist() == currents


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "begin with the line time_s,current_a"),
        ("time_s,current_a\n", "no row under the header"),
        ("time,current\n0,1\n", "no known unit for 'time'"),
        ("time_s,current_a,current_ma\n0,1,1000\n", "both 'current_a' and 'current_ma'"),
        ("time_s,current_a\n0,1\n5,nan\n", "line 3, current_a: 'nan' is not a number"),
        ("time_s,current_a\n0,1\n5\n", "line 3, current_a: '' is not a number"),
        ("time_s,current_a\n0,1e999\n", "line 2, current_a: .* too large"),
        ("time_s,current_a\n#REF!,1\n5,1\n", "line 2, time_s: '#REF!' is not a number"),
        ("time_s,current_a\n0,2,5\n", "line 2 has more values"),
        (
            "time_s;current_a\n0;1\n3,600;1\n",
            "line 3, time_s: .* decimals or thousands; give --decimal",
        ),
        ("time_s,current_a\n9,1\n5,1\n", "line 3, time_s: '5' is earlier"),
        ("time_s,current_a\n0,1\n1e12,1\n", "line 3, time_s: .* over 100 years"),
    ],
)
def test_a_wrong_profile_is_refused_by_name_and_place(saved_profile, text, message):
    with pytest.raises(InputError, match=rf"profile\.csv[:,] .*{message}"):
        read_cycler_log(saved_profile(text))
