import logging
import subprocess
import sys

import numpy as np
import pytest

from support.batteries import cell_named
from swaptwin.battery.currents import run_currents
from swaptwin.bench.cli import build_app
from swaptwin.bench.commands.cell import command
from swaptwin.common.errors import InputError

HEADER = "time_s,voltage_v,soc,temperature_c,capacity_loss_ah"


def test_the_command_prints_a_row_for_each_and_reports_a_cut_back(saved_profile):
    path = saved_profile("time_s,current_a\n0,0\n10,2.3\n7200,0\n")
    options = ["--cell", "lfp", "--soc", "0.5", "--isothermal", "--no-ageing"]
    done = subprocess.run(
        [sys.executable, "-m", "swaptwin.bench", "cell", path, *options, "--temperature", "30"],
        capture_output=True,
        text=True,
        check=True,
    )
    header, first, _, last = done.stdout.splitlines()
    assert header == HEADER
    assert first.split(",")[2:] == ["0.5000000", "30.0000", "0"]
    assert float(last.split(",")[2]) == pytest.approx(1, abs=1e-3)
    assert "cut back" in done.stderr
    assert "first in the row at 10 s" in done.stderr


def test_currents_shows_what_flowed(saved_profile, capsys):
    command(saved_profile("time_s,current_a\n0,1\n1,500\n"), soc=0.9, currents=True)
    header, allowed, cut = capsys.readouterr().out.splitlines()
    assert header == HEADER + ",current_a,cut_back"
    assert allowed.endswith(",1,0")
    assert 1 < float(cut.split(",")[-2]) < 10
    assert cut.endswith(",1")


@pytest.mark.parametrize(
    "option", [{"soc": 50.0}, {"soc": float("nan")}, {"temperature": 298.0}, {"cell": "nca"}]
)
def test_an_impossible_option_is_bad_input(saved_profile, option):
    with pytest.raises(InputError):
        command(saved_profile("time_s,current_a\n0,1\n"), **option)


def printed(capsys):
    return np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",", ndmin=2).T


def test_the_electrolyte_is_an_option(saved_profile, capsys):
    path = saved_profile("time_s,current_a\n0,-5\n600,-5\n")
    command(path, soc=0.9, isothermal=True)
    spm_v = printed(capsys)[1]
    command(path, soc=0.9, isothermal=True, model="spme")
    assert spm_v - printed(capsys)[1] == pytest.approx([0.027, 0.058], abs=0.003)


def measured_log(saved_profile, off_v=0.0):
    """The built-in cell from SOC 0.8 at 10 °C."""
    time_s, amps = np.arange(0, 1200, 60), np.repeat([0, -5, 0, 2], 5)
    trace = run_currents(cell_named("nmc"), time_s, amps, 0.8, 10.0)
    rows = zip(time_s, amps, trace.voltage_v + off_v, trace.temperature_c, strict=True)
    return saved_profile(
        "\n".join(
            [
                "Test Time (s),Current (A),Voltage (V),Temperature (C)",
                *(",".join(map(str, row)) for row in rows),
            ]
        )
    )


def test_a_measured_voltage_gives_the_error(saved_profile, caplog):
    caplog.set_level(logging.INFO)
    command(measured_log(saved_profile, off_v=0.007), soc=0.8, temperature=10.0)
    assert "voltage 7.0 mV RMS, 7.0 mV at worst; temperature 0.00 K RMS" in caplog.text
    assert "warning" not in caplog.text


def test_as_logged_takes_the_start_from_the_log_and_a_wrong_start_is_pointed_out(
    saved_profile, caplog, capsys
):
    caplog.set_level(logging.INFO)
    command(measured_log(saved_profile))
    assert printed(capsys)[2, 0] == 0.5
    assert "is SOC 0.80 of this cell and not 0.50" in caplog.text

    arguments = ["cell", str(measured_log(saved_profile)), "--as-logged"]
    for more, soc in (([], 0.8), (["--soc", "0.5"], 0.5)):
        build_app()([*arguments, *more], standalone_mode=False)
        assert printed(capsys)[2:4, 0] == pytest.approx([soc, 10], abs=1e-5)
    assert "voltage 0.0 mV RMS" in caplog.text


def test_as_logged_needs_a_voltage_or_an_soc(saved_profile):
    with pytest.raises(InputError, match="give --soc"):
        command(saved_profile("time_s,current_a\n0,1\n"), soc=None, as_logged=True)


def test_a_sampled_current_has_flowed_since_the_row_before(saved_profile, capsys, caplog):
    caplog.set_level(logging.INFO)
    # The discharge ran from 0 to 600 s, and each step's first sample came a period into it.
    time_s, logged_a = np.array([0, 300, 600, 1800, 3000]), [0, -5, -5, 0, 0]
    truth = run_currents(
        cell_named("nmc"), [0, 0, 300, 600, 600, 1800, 3000], [0, -5, -5, -5, 0, 0, 0], 0.8
    )
    rows = zip(time_s, logged_a, truth.voltage_v[[0, 2, 3, 5, 6]], strict=True)
    path = saved_profile(
        "time_s,current_a,voltage_v\n" + "".join(f"{t},{a},{v}\n" for t, a, v in rows)
    )

    command(path, soc=0.8, between_rows="sampled")
    assert printed(capsys)[2, -1] == pytest.approx(truth.soc[-1], abs=1e-6)
    command(path, soc=0.8)
    assert "with --between-rows sampled, which is how cyclers log, the error is 0.0" in caplog.text
