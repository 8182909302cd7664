"""No result is stale, no folder is shared by mistake, and no file of the user's is lost."""

import contextlib
import sqlite3
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from support.records import add_hours, begin_record, finish, write_run
from swaptwin.bench.cli import build_app
from swaptwin.bench.margin import search
from swaptwin.bench.report.rebuild import rebuild
from swaptwin.bench.run.out_folder import claim_for_controller, claim_for_run, lock_folder
from swaptwin.bench.run.own_controller import command_words
from swaptwin.bench.run.results import conclude
from swaptwin.common.errors import BreakdownError, InputError
from swaptwin.common.files import write_stamped
from swaptwin.twin.runtime.site_file import check_site_path


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def passed_run(tmp_path):
    assert conclude(write_run(tmp_path))["passed"]
    return tmp_path


def test_bad_input_found_after_the_start_puts_every_file_back(passed_run):
    before = files_in(passed_run)

    with pytest.raises(InputError), claim_for_run(passed_run):
        begin_record(passed_run).close()
        raise InputError("the controller refuses its settings")

    assert files_in(passed_run) == before


def test_bad_input_leaves_no_new_folder(tmp_path):
    with pytest.raises(InputError), claim_for_run(tmp_path / "out"):
        raise InputError("no such prices")

    assert files_in(tmp_path) == {}


def test_failed_starts_leave_no_old_result_and_keep_the_last_whole_record(passed_run):
    record = (passed_run / "run.sqlite").read_bytes()

    for _ in range(2):
        with pytest.raises(BreakdownError), claim_for_run(passed_run):
            assert not list(passed_run.glob("[!.p]*"))  # even a SIGKILL would leave none
            begin_record(passed_run).close()
            raise BreakdownError("the controller crashed")

    assert files_in(passed_run).keys() == {"run.sqlite", "previous-run.sqlite"}
    assert files_in(passed_run)["previous-run.sqlite"] == record


def test_a_finished_run_replaces_the_last_one(passed_run):
    with claim_for_run(passed_run):
        write_run(passed_run)

    assert files_in(passed_run).keys() == {"run.sqlite"}


def test_a_breakdown_after_the_last_hour_is_no_pass_even_in_a_later_report(passed_run):
    assert not conclude(passed_run, False, BreakdownError("the disk is full"))["passed"]
    assert not conclude(passed_run, False)["passed"]


@pytest.mark.parametrize(
    "name", ["summary.json", "junit.xml", "report.html", "run.sqlite", "controller-output.log"]
)
def test_a_users_file_with_a_results_name_is_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")

    with pytest.raises(InputError, match="not written by swaptwin"), claim_for_run(tmp_path):
        pass

    assert files_in(tmp_path) == {name: b"mine"}


def test_a_users_own_database_is_no_record(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        database.execute("create table laps (seconds)")

    for claim in (claim_for_run(tmp_path), claim_for_controller(tmp_path, None)):
        with pytest.raises(InputError, match="not written by swaptwin"), claim:
            pass


@pytest.mark.parametrize("name", ["summary.json", "junit.xml", "report.html"])
def test_a_rebuilt_report_spares_the_users_files_too(tmp_path, name):
    (tmp_path / name).write_text("mine")

    with pytest.raises(InputError, match="not written by swaptwin"):
        rebuild(write_run(tmp_path / "run"), tmp_path)

    assert (tmp_path / name).read_text() == "mine"


QUICK = ["--set=duration=2min", "--set=controller.name=charge-on-arrival"]
STUDY = ["study", *QUICK[:1], "--controllers=charge-on-arrival"]
MARGIN = ["margin", *QUICK, "--to=1", "--steps=1", "--halvings=0"]
FORECAST = ["forecast", "--days=1", "--model=ar-dmpc", "--set=controller.forecast.training_days=14"]


def invoke(*words):
    return CliRunner().invoke(build_app(), list(map(str, words)))


@pytest.mark.parametrize(
    ("command", "names"),
    [
        (MARGIN, ["margin.csv", "margin.html"]),
        (FORECAST, ["scores.csv", "scores.txt"]),
        (STUDY, ["results.csv", "comparison.csv", "comparison.md", "report.html"]),
        (["export", "RUN"], ["swaps.csv", "hours.csv"]),
        (["export", "RUN", "--format=parquet"], ["swaps.parquet"]),
    ],
)
def test_a_command_replaces_its_own_tables_and_not_the_users(tmp_path, command, names):
    command = [write_run(tmp_path / "run") if word == "RUN" else word for word in command]
    for name in names:
        (theirs := tmp_path / f"has {name}").mkdir()
        (theirs / name).write_text("time,swaps\n")

        assert f"{name} was not written by swaptwin" in str(
            invoke(*command, "--out", theirs).exception
        )
        assert [path.read_text() for path in theirs.iterdir()] == ["time,swaps\n"]

    for _ in range(2):
        assert invoke(*command, "--out", tmp_path / "ours").exit_code == 0
    assert all((tmp_path / "ours" / name).stat().st_size for name in names)


@pytest.mark.parametrize(("error", "is_kept"), [(InputError, True), (BreakdownError, False)])
def test_a_margin_that_ends_early_leaves_the_last_one_only_after_bad_input(
    tmp_path, monkeypatch, error, is_kept
):
    assert invoke(*MARGIN, "--out", tmp_path).exit_code == 0
    monkeypatch.setattr(search, "run_trial", Mock(side_effect=error("it stops")))

    assert isinstance(invoke(*MARGIN, "--out", tmp_path).exception, error)
    left = {path.name for path in tmp_path.iterdir()} - {"runs"}
    assert left == ({"margin.csv", "margin.html"} if is_kept else set())


def test_a_run_never_replaces_measurements(tmp_path):
    writer = begin_record(tmp_path)
    writer.note("measured", True)
    writer.close()

    with pytest.raises(InputError, match="holds measurements"), claim_for_run(tmp_path):
        pass


def test_only_its_own_controller_may_join_a_twin(tmp_path):
    with claim_for_run(tmp_path):
        writer = begin_record(tmp_path)
        writer.note("source", "abc")
        add_hours(writer, 1)
        writer.flush()
        strangers = [claim_for_controller(tmp_path, source) for source in (None, "xyz")]
        for claim in (claim_for_run(tmp_path), *strangers):
            with pytest.raises(InputError, match="another run is writing"), claim:
                pass
        second = claim_for_controller(tmp_path, "abc")
        with claim_for_controller(tmp_path, "abc"), pytest.raises(InputError, match="controller"):
            second.__enter__()
        finish(writer)

    with pytest.raises(InputError, match="another twin's"), claim_for_controller(tmp_path, "xyz"):
        pass


def test_a_controllers_folder_is_refused_to_runs_and_studies_until_it_ends(tmp_path):
    with claim_for_controller(tmp_path, None):
        for claim in (claim_for_run(tmp_path), lock_folder(tmp_path)):
            with pytest.raises(InputError, match="another controller"), claim:
                pass

    with claim_for_run(tmp_path):
        pass


def test_a_users_own_site_file_is_refused(tmp_path):
    (tmp_path / "site.yaml").write_text("devices: {}\n")

    with pytest.raises(InputError, match="choose another --site-out"):
        check_site_path(tmp_path / "site.yaml")


def test_a_generated_file_is_replaced_until_someone_edits_it(tmp_path):
    site, history = tmp_path / "site.yaml", tmp_path / "history.csv"
    for seed in (1, 2):
        write_stamped(site, f"seed: {seed}\n", {history: f"{seed}\n"})
    assert files_in(tmp_path).keys() == {"site.yaml", "history.csv"}

    site.write_text(site.read_text() + "watchdog: 5\n")
    history.write_text("mine")
    write_stamped(site, "seed: 3\n", {history: "3\n"})

    assert (tmp_path / "site.yaml.1.bak").read_text().endswith("seed: 2\nwatchdog: 5\n")
    assert (tmp_path / "history.csv.1.bak").read_text() == "mine"
    assert history.read_text() == "3\n"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("pyhton x.py", "no such program"),
        ("sh -x contorller.sh {port}", "there is no contorller.sh"),
        ("sh 'unclosed", "quotation mark"),
        (" ", "is empty"),
        (__file__, "not executable"),
    ],
)
def test_a_command_that_cannot_start_is_refused_beforehand(command, words):
    with pytest.raises(InputError, match=words):
        command_words(command)
