"""The Modbus devices that a scenario's twin plays: their server, and where a client finds them."""

from collections.abc import Sequence

from swaptwin.protocols.modbus.server.context import PackRatings
from swaptwin.protocols.modbus.server.quirks import ActiveUpset
from swaptwin.protocols.modbus.server.session import ExtraUnit
from swaptwin.protocols.modbus.server.station import StationServer
from swaptwin.protocols.modbus.settings import LARGEST_KW_A_BAY, DevicesSettings
from swaptwin.scenarios.settings.device_faults import DeviceFault, ModbusLostFrame, ModbusWrongUnit
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.twin.plant.fleet import design_of
from swaptwin.twin.simulation.simulation import Simulation

# Wall time that a lockstep client waits for a reply that the twin may leave out on purpose.
_LOSSY_TIMEOUT_S = 2.0


class _Upsets:
    """The active device faults. Each episode keeps its upset, which may count down."""

    def __init__(self, simulation: Simulation) -> None:
        self._episodes = simulation.schedule.active
        self._upsets: dict[int, ActiveUpset] = {}

    def __call__(self) -> Sequence[ActiveUpset]:
        if not self._episodes:
            return ()
        self._upsets = {
            number: self._upsets.get(number) or episode.fault.upset()
            for number, episode in self._episodes.items()
            if isinstance(episode.fault, DeviceFault)
        }
        return list(self._upsets.values())


def modbus_server(
    scenario: Scenario,
    simulation: Simulation,
    host: str,
    port: int,
    extra_devices: Sequence[ExtraUnit],
) -> StationServer:
    station, links = scenario.station, scenario.links
    pack = design_of(station.pack)
    return StationServer(
        links.served_profiles(),
        station.bays,
        simulation,
        host,
        port,
        watchdog_s=scenario.watchdog_s,
        charge_kw=station.charger.charge_kw,
        discharge_kw=station.charger.discharge_kw,
        extra_devices=extra_devices,
        allowed_writers=links.allowed_writers,
        quirks=links.quirks,
        now_s=lambda: simulation.now_s,
        pack=PackRatings(pack.energy_kwh, pack.capacity_ah, pack.max_voltage_v, pack.min_voltage_v),
        upsets=_Upsets(simulation),
        site_load_kw=simulation.largest_site_load_kw,
    )


def served_devices(scenario: Scenario, host: str, port: int) -> DevicesSettings:
    """The `devices` block of the twin's site file."""
    links, is_rtu = scenario.links, scenario.links.quirks.is_rtu
    transport = "rtu-over-tcp" if is_rtu else "tcp"
    devices = links.served_profiles().devices(scenario.station.bays, host, port, transport)  # type: ignore[arg-type]
    grid = scenario.station.grid
    largest_kw = max(grid.import_kw, grid.export_kw)
    if devices.meter and largest_kw > LARGEST_KW_A_BAY * scenario.station.bays:
        meter = devices.meter.model_copy(update={"largest_kw": 2 * largest_kw})
        devices = devices.model_copy(update={"meter": meter})
    # In RTU, a reply from another unit is as good as none.
    silencing = (ModbusLostFrame, ModbusWrongUnit) if is_rtu else ModbusLostFrame
    if any(isinstance(fault, silencing) for fault in scenario.faults):
        return devices.model_copy(update={"lockstep_timeout_s": _LOSSY_TIMEOUT_S})
    return devices
