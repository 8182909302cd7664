import asyncio
from types import SimpleNamespace

import numpy as np
import pytest
from pymodbus.client import AsyncModbusTcpClient

from support.standin_station import Backend, joined, serving
from swaptwin.common.errors import InputError
from swaptwin.protocols.modbus.server.quirks import Quirks
from swaptwin.protocols.modbus.server.station import StationServer
from swaptwin.protocols.signals import BaySignal, Setpoint


@pytest.mark.parametrize("transport", ["tcp", "rtu-over-tcp"])
async def test_every_signal_and_setpoint_crosses_the_wire(transport):
    async with joined(bay_count=21, transport=transport) as (backend, _, client):
        backend.change(4, state=5, fault=2, power_kw=-33.3, soc=np.nan)
        setpoints = [Setpoint(bay, bay - 10.5, 70001 + bay, 65535 - bay) for bay in range(21)]

        telemetry = await client.read()
        acknowledged = await client.write(setpoints)

        np.testing.assert_allclose(telemetry.bays, backend.sample.bays)
        np.testing.assert_allclose(telemetry.meter, backend.sample.meter)
        assert backend.commands == setpoints
        assert acknowledged == set(range(21))
        assert client.has_pack_id.all() and client.has_sequence.all()
        assert (client.device_watchdog_s == 180).all()


async def test_a_cycle_of_21_bays_takes_four_reads_and_one_write():
    lines = []
    async with joined(bay_count=21, client_trace=lines.append) as (backend, _, client):
        await client.read()
        lines.clear()
        await client.read()
        await client.write([Setpoint(0, 5.0), Setpoint(20, 6.0)])

    assert [line.split("function ")[1].split()[0] for line in lines] == ["4"] * 4 + ["16"]
    assert backend.commands == [Setpoint(0, 5.0), Setpoint(20, 6.0)]


async def test_the_largest_station_is_addressable():
    async with joined(bay_count=2100) as (backend, _, client):
        telemetry = await client.read()
        assert await client.write([Setpoint(2099, -7.0)]) == {2099}

    assert telemetry.bays[2099, BaySignal.PACK_ID] == 72100
    assert backend.commands == [Setpoint(2099, -7.0)]


async def test_rounding_never_readies_a_pack_or_enlarges_a_setpoint():
    async with joined() as (backend, _, client):
        backend.change(0, soc=0.89999, charge_limit_kw=20.09)
        backend.change(1, soc=0.9)
        bays = (await client.read()).bays
        await client.write([Setpoint(0, 20.09), Setpoint(1, -20.09), Setpoint(2, np.nan)])

    assert bays[0, BaySignal.SOC] < 0.9 == bays[1, BaySignal.SOC]
    assert bays[0, BaySignal.CHARGE_LIMIT_KW] == 20.0
    assert backend.powers_kw() == [20.0, -20.0, 0.0]


async def test_an_unreachable_bay_is_blank_and_takes_no_setpoint():
    async with joined() as (backend, _, client):
        backend.cut_off = {1}
        telemetry = await client.read()
        acknowledged = await client.write([Setpoint(bay, 10.0) for bay in range(3)])

    assert np.isnan(telemetry.bays[1]).all() and not np.isnan(telemetry.bays[[0, 2]]).any()
    assert acknowledged == {0, 2} == {setpoint.bay for setpoint in backend.commands}


async def test_an_outage_is_named_and_ends_with_the_next_read():
    async with joined() as (backend, _, client):
        await client.read()
        backend.cut_off = {None}
        for _ in range(3):
            assert np.isnan((await client.read()).bays).all()
            assert await client.write([Setpoint(0, 10.0)]) == set()
        assert "exception 11" in client.troubles[f"bays 1-3 (unit 1 at {client.health[0].name})"]
        backend.cut_off = set()
        assert not np.isnan((await client.read()).bays).any()

    assert not client.troubles
    assert not backend.commands


async def test_an_extra_device_can_hold_a_request_and_no_fault_touches_it():
    advanced = asyncio.Event()

    async def echo_later(pdu):
        await advanced.wait()
        return bytes([23, 4]) + pdu[-4:] if pdu[0] == 23 else pdu[:5]

    clock = SimpleNamespace(id=247, respond=echo_later)
    quirks = Quirks(settle_s=30, most_connections=1)
    async with (
        serving(extra_devices=[clock], quirks=quirks) as (backend, server),
        AsyncModbusTcpClient("127.0.0.1", port=server.port) as client,
    ):
        backend.cut_off = {None}
        held = asyncio.ensure_future(
            client.readwrite_registers(
                read_address=0, read_count=2, write_address=0, values=[7, 8], device_id=247
            )
        )
        await asyncio.sleep(0.05)
        assert not held.done()
        advanced.set()

        assert (await held).registers == [7, 8]
        assert not (await client.write_registers(2, [1, 2], device_id=247)).isError()


async def test_a_port_in_use_is_named():
    async with serving() as (_, server):
        with pytest.raises(InputError, match=f"port {server.port} is in use"):
            await StationServer("plc", 1, Backend(1), port=server.port).start()


@pytest.mark.parametrize("odd_kw", [10.0, 60.0, -60.0, 60.1, -60.1, None])
async def test_a_block_of_setpoints_acts_as_its_bays_would_one_by_one(odd_kw):
    """But for a refusal, which changes no bay. None is the value for `leave it as it is`."""
    counts = [50, 0x8000 if odd_kw is None else round(10 * odd_kw) & 0xFFFF, 0]
    bays = [[count, 1, 4465 + bay, 9 + bay] for bay, count in enumerate(counts)]
    outcomes = []
    for writes in ([(0, [*bays[0], *bays[1], *bays[2]])], zip((0, 4, 8), bays, strict=True)):
        async with (
            serving() as (backend, server),
            AsyncModbusTcpClient("127.0.0.1", port=server.port) as client,
        ):
            replies = [await client.write_registers(*write) for write in writes]
            held = await client.read_holding_registers(0, count=12)
        outcomes.append((any(r.isError() for r in replies), backend.commands, held.registers))

    if odd_kw and abs(odd_kw) > 60:
        assert outcomes[0] == (True, [], [0] * 12) and outcomes[1][0]
    else:
        assert outcomes[0] == outcomes[1]
        assert outcomes[0][1][0] == Setpoint(0, 5.0, 70001, 9)
