"""Expectations, judged on small records that are written out sample by sample."""

import itertools
import operator
from xml.etree import ElementTree

import pytest

from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.record.schema import COLUMNS
from swaptwin.bench.record.scores import compute_scores
from swaptwin.bench.record.writer import RecordWriter
from swaptwin.bench.run.results import conclude
from swaptwin.bench.verdict.judge import FAILURES_KEPT_PER_CHECK
from swaptwin.bench.verdict.wording import verdict_lines
from swaptwin.common.errors import InputError
from swaptwin.scenarios.catalog import load_scenario
from swaptwin.scenarios.settings.conditions import parse_condition
from swaptwin.scenarios.settings.expect import SCORES, SIGNALS
from swaptwin.twin.runtime.pacing_stats import PacingStats

START_S = 1_740_960_000.0
TRIP = ("charger-trip", 20, 50, [2])


@pytest.fixture
def judged(tmp_path):
    """Samples are 10 s apart. Bay 1 rests, and bay 2 has `power_kw`."""

    def judge(
        rule, power_kw=(0,) * 8, faults=(), events=(), findings=(), keys=(), facts=(), **columns
    ):
        """`columns` are the station's signals, more of bay 2's, or `hours`."""
        keys = {"station.bays": 2, "expect": [rule] if rule else [], **dict(keys)}
        writer = RecordWriter()
        known = {"scenario": load_scenario(None, keys).model_dump(mode="json")}
        known |= {"start_s": START_S, "end_s": START_S + 10 * (len(power_kw) - 1), "inputs": []}
        known |= {"finished": True, "prices_generated": True, "demand_generated": True}
        known |= {"controller": "external", "opening_stock_kwh": 0}
        for key, value in (known | dict(facts)).items():
            writer.note(key, value)
        for books in columns.pop("hours", ()):
            span = {"time_s": START_S, "end_s": known["end_s"]}
            writer.add("hours", **dict.fromkeys(COLUMNS["hours"], 0) | span | books)
        for index, kw in enumerate(power_kw):
            if kw == "down":
                continue
            time_s, more = START_S + 10 * index, {key: row[index] for key, row in columns.items()}
            links = {"telemetry_age_s": 0, "setpoint_delay_s": 0}
            links = {key: more.pop(key, value) for key, value in links.items()}
            writer.add("samples", time_s=time_s, grid_kw=kw, ready_packs=1, **links)
            writer.add("bays", time_s=time_s, bay=1, power_kw=0, setpoint_kw=0, state=2)
            bay = {"power_kw": kw, "state": 3 if kw else 2} | more
            writer.add("bays", time_s=time_s, bay=2, **bay)
        for kind, start_s, end_s, bays in faults:
            span = {"start_s": START_S + start_s, "end_s": START_S + end_s}
            writer.add("faults", kind=kind, settings={"bays": bays}, **span)
        writer.add_rows("events", [(START_S + at_s, *rest) for at_s, *rest in events])
        writer.add_rows("findings", [(START_S + at_s, *rest) for at_s, *rest in findings])
        writer.open(tmp_path, replace=True)
        writer.close()
        return conclude(tmp_path, with_report=False)

    return judge


def failed_at(summary):
    return [(failure["time_s"] - START_S, failure["bay"]) for failure in summary["failures"]]


@pytest.mark.parametrize(
    ("text", "passing", "failing"),
    [
        ("soc <= 0.9", 0.9, 0.901),
        ("soc<0.9", 0.899, 0.9),
        ("grid_kw >= -1e2 +- 5", -105, -105.1),
        ("grid_kw = -200 ± 10%", -220, -179),
        ("soc == 0.9+-0.01", 0.89, 0.911),
        ("power_kw != 0 +- 1", 1.1, -1),
        ("state = fault", 5, 2),
    ],
)
def test_a_condition_means_what_it_says(text, passing, failing):
    (comparison,) = parse_condition(text).comparisons

    assert comparison.holds(lambda _: passing)
    assert not comparison.holds(lambda _: failing)
    assert not comparison.holds(lambda _: float("nan"))


@pytest.mark.parametrize(
    "text", ["a>0 or b>0 and c>0", "(a>0 or b>0) and c>0", "a>b and (b<c or (c>0)) or a<c"]
)
def test_and_or_and_brackets_mean_what_they_do_in_python(text):
    for bits in itertools.product((0, 1), repeat=3):
        values = dict(zip("abc", bits, strict=True))
        outcome_of = operator.methodcaller("holds", values.get)

        assert parse_condition(text).holds(outcome_of) == eval(text, {}, values)


def test_every_score_of_a_summary_can_be_bounded(judged, tmp_path):
    judged(None)

    with RecordReader(tmp_path) as record:
        assert {*compute_scores(record), *PacingStats().summary()} == set(SCORES)


@pytest.mark.parametrize("signal", sorted(set(SIGNALS) - {"state"}))
def test_every_signal_can_be_read_from_a_record(judged, signal):
    detail = judged({"always": f"{signal} >= 0"})["checks"][-1]["detail"]

    assert detail.startswith(("held over", "broken"))


def test_a_score_is_held_to_its_bound(judged):
    assert judged({"score": "swaps_served <= 0"})["passed"]
    (failure,) = judged({"score": "swaps_served >= 3"})["failures"]
    assert (failure["signal"], failure["value"], failure["bound"]) == ("swaps_served", 0, 3)


def test_a_broken_condition_gives_the_time_the_bay_the_value_and_the_faults(judged):
    summary = judged({"always": "power_kw <= 40"}, [0, 0, 0, 45, 50, 0, 0, 41], [TRIP])

    assert failed_at(summary) == [(30, 2), (70, 2)]
    assert [failure["faults"] for failure in summary["failures"]] == [["charger-trip"], []]
    line = "  at 0:00:30, bay 2: always power_kw <= 40: power_kw was 45 (during charger-trip)"
    assert line in verdict_lines(summary)


def test_grace_forgives_only_a_shorter_stretch(judged):
    rule = {"always": "grid_kw = 0", "grace": "20s"}

    assert judged(rule, [0, 5, 5, 0, 0, 5, 5, 0])["passed"]
    assert failed_at(judged(rule, [0, 5, 5, 5, 0])) == [(30, None)]


def test_a_dip_earns_back_only_its_own_length_of_the_grace(judged):
    rule = {"always": "grid_kw = 0", "grace": 40}

    assert failed_at(judged(rule, [9, 9, 9, 0] * 3)) == [(60, None), (90, None)]
    assert judged(rule, [9, 9, 9, 0, 0, 0] * 3)["passed"]
    held = {"after": "charger-trip starts", "then": "grid_kw = 0", "within": 10, "hold": "end"}
    assert not judged(held | {"grace": 40}, [0, 0, 0, *[9, 9, 9, 0] * 2], [TRIP])["passed"]


def test_each_fault_brings_a_whole_grace(judged):
    rule = {"always": "grid_kw = 0", "grace": 30, "during": "charger-trip"}
    faults = [("charger-trip", 0, 40, []), ("charger-trip", 50, 90, [])]

    assert judged(rule, [9, 9, 9, 0, 0, 9, 9, 9, 0, 0], faults)["passed"]


def test_during_judges_the_faults_own_time_and_bays(judged):
    rule = {"always": "power_kw > 0", "during": "charger-trip"}

    assert judged(rule, [0, 0, 5, 5, 5, 0, 0], [TRIP])["passed"]
    assert failed_at(judged(rule, [0, 0, 5, 5, 0, 0, 0], [TRIP])) == [(40, 2)]
    assert failed_at(judged(rule | {"bays": 1}, [0, 0, 5, 5, 5, 0], [TRIP])) == [(20, 1)]


def test_a_response_must_come_within_its_time(judged):
    rule = {"after": "charger-trip starts", "then": "power_kw = 0", "within": 20}

    assert (
        judged(rule, [9, 9, 9, 9, 0, 0], [TRIP])["checks"][-1]["detail"] == "met once, within 20 s"
    )
    assert failed_at(judged(rule, [0, 0, 9, 9, 9, 0], [TRIP])) == [(40, 2)]


def test_a_condition_triggers_each_time_and_is_answered_in_its_own_bay(judged):
    rule = {"after": "power_kw > 50", "then": "state = idle", "within": 10}

    assert failed_at(judged(rule, [60, 0, 60, 60, 0, 0])) == [(30, 2)]


@pytest.mark.parametrize(
    ("named", "passed"),
    [("bay 2", True), ("bays 1, 2", True), ("bays 1 to 4", True), ("bay 1", False)],
)
def test_an_event_answers_a_fault_only_in_the_same_bay(judged, named, passed):
    rule = {"after": "charger-trip starts", "then": "out-of-service", "within": 10}
    event = (25, "out-of-service", f"{named} out of service: it reports a fault")

    assert judged(rule, faults=[TRIP], events=[event])["passed"] is passed


@pytest.mark.parametrize(
    ("rule", "why"),
    [
        ({"score": "cost_per_swap < 5"}, "this run has no cost_per_swap"),
        ({"score": "wait_seconds_max < 5"}, "this run has no wait_seconds_max"),
        ({"score": "solve_seconds_median < 5"}, "this run has no solve_seconds_median"),
        ({"always": "grid_kw = 9", "grace": "1h"}, "the grace covered all"),
        ({"after": "in-service", "then": "grid_kw = 0", "within": 9, "hold": 99}, "ended before"),
        ({"after": "in-service", "then": "grid_kw = 0", "within": 9, "hold": 5}, "no later sample"),
        ({"always": "grid_kw = 0", "during": "reboot"}, "no sample of grid_kw during reboot"),
        ({"after": "reboot ends", "then": "plan", "within": 5}, "never happened"),
        ({"after": "charger-trip ends", "then": "plan", "within": 500}, "the run ended before"),
        ({"after": "in-service", "then": "grid_kw = 0", "within": 2}, "lower record.period"),
    ],
)
def test_an_expectation_that_proved_nothing_fails_and_says_why(judged, rule, why):
    summary = judged(rule, faults=[TRIP], events=[(11, "in-service", "bay 2 back in service")])

    assert not summary["passed"]
    assert why in summary["failures"][0]["what"]


def test_two_signals_are_compared_and_both_are_told(judged):
    rule = {"always": "power_kw = setpoint_kw +- 10%"}
    summary = judged(rule, [0, 55, 45], setpoint_kw=[0, 60, 60])

    assert failed_at(summary) == [(20, 2)]
    assert "power_kw was 45, setpoint_kw was 60" in verdict_lines(summary)[1]


def test_the_comparison_that_broke_a_joined_condition_is_named(judged):
    rule = {"always": "(ready_packs > 5 or grid_kw < 99) and power_kw < 40"}

    assert [f["signal"] for f in judged(rule, [0, 45])["failures"]] == ["power_kw"]
    assert judged({"score": "swaps_served = swaps_requested or hours > 9"})["passed"]


@pytest.mark.parametrize(
    ("more", "power_kw", "failures"),
    [
        ({"hold": 20}, [9, 9, 9, 0, 0, 0, 9], []),
        ({"hold": 20}, [9, 9, 9, 0, 9, 0, 0, 0], [(40, 2)]),
        ({"hold": 20, "grace": 10}, [9, 9, 9, 0, 9, 0, 0, 0], []),
        ({"hold": "end"}, [9, 9, 9, 0, 0, 0, 9], [(60, 2)]),
    ],
)
def test_a_condition_once_met_can_be_required_to_hold(judged, more, power_kw, failures):
    rule = {"after": "charger-trip starts", "then": "power_kw = 0", "within": 30} | more

    assert failed_at(judged(rule, power_kw, [TRIP])) == failures


@pytest.mark.parametrize("signal", ["telemetry_age_s", "setpoint_delay_s"])
def test_a_link_signal_stands_between_cycles_and_fails_through_an_outage(judged, signal):
    rule, keys = {"always": f"{signal} < 5"}, {"controller.period": 30}
    cycles = [None, 1, None, None, 1, None, None, 1]

    assert judged(rule, keys=keys, **{signal: cycles})["passed"]
    assert failed_at(judged(rule, keys=keys, **{signal: [None, 1] + [None] * 6})) == [(50, None)]
    assert failed_at(judged(rule, keys=keys, **{signal: [None] * 7 + [1]})) == [(40, None)]
    late = [9 if value else None for value in cycles]
    assert not judged(rule | {"grace": 20}, keys=keys, **{signal: late})["passed"]


def test_only_an_empty_bay_excuses_a_missing_reading(judged):
    rule, socs = {"always": "soc > 0.1 and power_kw < 9", "bays": 2}, [0.5, None, 0.5]

    assert judged(rule, [0, 0, 0], soc=socs, state=[2, 0, 2])["passed"]
    assert not judged(rule, [0, 20, 0], soc=socs, state=[2, 0, 2])["passed"]
    assert not judged(rule, [0, 0], soc=[None] * 2, state=[0, 0])["passed"]
    assert "no data for soc" in verdict_lines(judged(rule, [0, 0, 0], soc=socs))[1]


def test_a_hole_in_measurements_is_no_pass(judged):
    options = {"keys": {"controller.period": 10}, "facts": {"measured": True}}
    rule = {"always": "grid_kw = 0", "grace": 15}

    assert judged(rule, [0, "down", 0], **options)["passed"]
    assert not judged(rule, [0, *["down"] * 4, 0], **options)["passed"]


def test_each_bay_of_a_fault_must_be_taken_out_of_service(judged):
    rule = {"after": "charger-trip starts", "then": "out-of-service", "within": 10}
    events = [(25, "out-of-service", "bay 2 out of service")]

    assert failed_at(judged(rule, faults=[(*TRIP[:3], [1, 2])], events=events)) == [(30, 1)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hours": [{"watchdog_expiries": 3}], "faults": [TRIP]}, "watchdog expired 3 times"),
        ({"hours": [{"swaps_requested": 2, "found_no_pack": 2}]}, "nobody was served"),
        ({"hours": [{"swaps_requested": 9, "swaps_served": 5, "swaps_lost": 4}]}, "4 of 9"),
        ({"hours": [{"imported_kwh": 9, "into_packs_kwh": 8}]}, "energy balance"),
        (
            {
                "hours": [{"watchdog_expiries": 3}],
                "faults": [("link-loss", 0, 70, [])],
                "keys": {"controller.period": 10},
                "telemetry_age_s": [0, *[None] * 6, 0],
                "setpoint_delay_s": [0, *[None] * 6, 0],
            },
            "silent for 60 s",
        ),
        ({"setpoint_delay_s": [None] * 8}, "no command ever"),
        ({"keys": {"faults": [{"kind": "reboot", "at": "1h"}]}}, "(reboot) never began"),
        ({"facts": {"pacing": {"clock_steps": 9, "clock_overruns": 5}}}, "fell behind"),
        ({"facts": {"warning.any": "a part's own doubt"}}, "a part's own doubt"),
        ({"facts": {"unjudged_checks": {"soc": "hidden"}}}, "not judged: hidden"),
    ],
)
def test_a_doubtful_pass_is_a_warning_and_fails_a_strict_run(judged, options, words):
    options = {"rule": None} | options
    summary = judged(**options)
    strict = judged(**options | {"keys": {"strict": True, **options.get("keys", {})}})

    assert (summary["passed"], strict["passed"]) == (True, False)
    assert [words in text for text in summary["warnings"]] == [True]
    assert words in "\n".join(verdict_lines(strict))


def test_watchdogs_that_an_outage_starved_are_no_doubt(judged):
    outage, books = ("link-outage", 10, 50, []), {"watchdog_expiries": 3}

    assert judged(None, faults=[outage], hours=[books], keys={"strict": True})["passed"]


def test_a_flood_of_bad_commands_is_capped_and_hides_no_breach(judged):
    commands = [(at_s, "commanded", "soc", 1, 60, 0) for at_s in range(50)]
    summary = judged(None, findings=[*commands, (60, "breached", "soc", 1, 0.96, 0.95)])

    origins = [failure["origin"] for failure in summary["failures"]]
    assert origins == ["commanded"] * FAILURES_KEPT_PER_CHECK + ["breached"]
    assert summary["failure_count"] == 51
    assert summary["checks"][0]["detail"] == "50 commanded, 1 breached, 0 caught by protection"


def test_an_unfinished_run_is_an_error_in_junit(judged, tmp_path):
    assert not judged(None, facts={"finished": False})["passed"]

    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("errors"), suite.get("failures")) == ("1", "0")
    assert int(suite.get("tests")) == len(suite.findall("testcase"))


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("score: swap_lost <= 0", "did you mean swaps_lost?"),
        ("score: grid_kw <= 5", "write `always: grid_kw <= 5`"),
        ("swaps_lost <= 0", "`score: swaps_lost <= 0`"),
        ("always: soc <= 0,9", "decimal point"),
        ("always: soc <= nan", "is no number"),
        ("always: len(soc) > 0", "is no condition"),
        ("always: state = faulty", "did you mean fault?"),
        ("{always: soc < 1, within: 5s}", "does not go with `always`"),
        ("{always: soc < 1, bays: 22}", "there is no bay 22"),
        ("{always: grid_kw < 1, bays: 2}", "nothing here is a bay's signal"),
        ("{always: soc < 1, during: link-outtage}", "did you mean link-outage?"),
        ("{always: soc < 1, score: hours > 1}", "give one of"),
        ("{after: reboot, then: plan, within: 1}", "write `reboot starts` or `reboot ends`"),
        ("always: power_kw = setpiont_kw", "did you mean setpoint_kw?"),
        ("always: soc < 1 and", "is no condition"),
        ("always: (soc < 1 or soc > 2", "closing bracket"),
        ("always: soc = soc", "compared with itself"),
        ("always: soc < 1 and hours > 1", "hours is a score"),
        ("{after: swap, then: plan, within: 1, hold: 5}", "an event cannot hold"),
        ("{after: swap, then: soc > 0, within: 1, hold: ever}", "hold"),
        ("{after: swap, then: soc > 0, within: 1, grace: 5}", "needs `hold`"),
        ("{after: reboot ends, then: plan}", "needs `then` and `within`"),
    ],
)
def test_a_mistaken_expectation_is_refused_with_its_line_and_cure(tmp_path, line, cure):
    path = tmp_path / "test.yaml"
    path.write_text(f"days: 1\nexpect:\n  - {line}\n")

    with pytest.raises(InputError) as refusal:
        load_scenario(path)

    assert "test.yaml, line 3" in str(refusal.value)
    assert cure in str(refusal.value)
