import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.in_process import run_small
from support.standin import EXAMPLES
from support.standin_station import joined, plain
from swaptwin.protocols.profiles.codec import Codec
from swaptwin.protocols.profiles.derived import SignalCombiner, setpoint_range, shares
from swaptwin.protocols.profiles.layout import RegisterImage, place
from swaptwin.protocols.profiles.schema import Profile
from swaptwin.protocols.profiles.stored import integer_words
from swaptwin.protocols.signals import BaySignal, Setpoint

SIGNED, OUT = {"type": "int16"}, {"positive": "discharge"}
LAYOUTS = [
    SIGNED | {"plus": [1, 2]},
    {"plus": [{"address": 1} | OUT]},
    {"plus": [1, {"address": 2} | OUT, {"address": 3} | OUT]},
    {"plus": [{"address": 1, "scale": -1}]},
    SIGNED | {"scale": -2},
]


def points_of(role, keys):
    bay = {"read": {}} | {role: {"power_kw": {"address": 0} | keys}}
    profile = Profile.model_validate({"name": "x", "bay": bay})
    return place(profile, profile.bay, {})


@settings(max_examples=60, derandomize=True)
@given(st.sampled_from(LAYOUTS), st.floats(0, 1))
def test_any_setpoint_within_the_range_is_the_sum_of_its_parts(keys, share):
    written, read = points_of("write", keys), points_of("read", keys)
    image = RegisterImage(placed.span for placed in written)
    low, high = setpoint_range(written, [0] * len(written))
    power_kw = low + share * (high - low)

    Codec(written, image).encode(power_kw * shares(written)[power_kw < 0], image.words)
    decoded = Codec(read, image).decode(image.words)[None]
    total_kw = SignalCombiner(read, ["power_kw"]).combine(decoded).item()

    assert low < -32000 < 32000 < high
    assert total_kw == pytest.approx(power_kw, abs=3) and abs(total_kw) <= abs(power_kw) + 1e-3


@pytest.mark.parametrize("order", ["ABCD", "CDAB", "BADC", "DCBA"])
def test_a_whole_number_is_stored_in_its_points_order(order):
    (placed,) = points_of("write", {"type": "uint32", "order": order})

    assert integer_words(placed, int.from_bytes(b"ABCD")) == order.encode()


async def test_a_direction_bit_may_share_the_setpoints_register(tmp_path):
    profile = tmp_path / "profile.yaml"
    profile.write_text(
        """
        name: sign and magnitude
        bay:
          read:
            soc: {address: 1, unit: "%"}
            power_kw:
              {address: 2, bits: 0-14, scale: 0.1,
               direction: {address: 2, bits: 15, values: {0: charge, 1: discharge}}}
          write:
            power_kw: {address: 9, bits: 0-14, scale: 0.1}
            mode: {address: 9, bits: 15, values: {0: charge, 1: discharge}}
        """
    )
    async with joined(profile, 1) as (backend, server, client), plain(server.port) as hand:
        backend.change(power_kw=-2.5)
        assert (await client.read()).bays[0, BaySignal.POWER_KW] == -2.5
        await client.write([Setpoint(0, 10.0)])
        await client.write([Setpoint(0, -1.5)])

        assert [await hand.ask(f"03 000{at} 0001") for at in (2, 9)] == ["03028019", "0302800f"]
        assert backend.powers_kw() == [10, -1.5]


async def test_the_twin_is_as_awkward_as_the_profile_says():
    async with (
        joined(EXAMPLES / "vendors/wallbox-quasar.yaml", 1) as (backend, server, client),
        plain(server.port) as hand,
    ):
        await client.read()
        await client.write([Setpoint(0, 5.0)])
        await hand.ask("06 0104 0000")
        assert backend.powers_kw()[-1] == 5, "a zero alone does not stop it"
        backend.change(power_kw=0)
        assert await hand.ask("03 021a 0001") == "03020000"
        assert np.isnan((await client.read()).bays[0, BaySignal.SOC])
    async with (
        joined(EXAMPLES / "vendors/sinexcel.yaml", 1) as (backend, server, client),
        plain(server.port) as hand,
    ):
        await hand.ask("06 028a 0001")
        await hand.ask("06 0087 ff9c")
        assert backend.powers_kw()[-1] == 0, "it has not been told the pack's limits"
        assert await hand.ask("03 028a 0001") == "8302"


def test_the_manuals_example_passes_and_its_run_says_what_it_could_not_judge(tmp_path):
    manual = (EXAMPLES.parents[1] / "docs/profiles.md").read_text(encoding="utf-8")
    example = "name: my charger" + manual.split("name: my charger")[1].split("```")[0]
    (tmp_path / "charger.yaml").write_text(example)
    keys = {"links.profile": str(tmp_path / "charger.yaml"), "controller.period": 15}

    summary = run_small(tmp_path / "run", keys)

    assert summary["passed"] and summary["imported_kwh"] > 50
    assert "charge_limit_kw" in str(summary)
