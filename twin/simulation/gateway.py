"""The links to the bays, as a gateway with a process image shows them.

A request is answered at once. What it reads is as old as the link makes it, and what it writes
reaches the charger as late.
"""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from swaptwin.protocols.links import SimulatedLink
from swaptwin.protocols.signals import Setpoint, Telemetry
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.links import LinkSettings
from swaptwin.twin.simulation.link_effects import link_effects

_METER = -1


class GatewayCommand(NamedTuple):
    """Setpoints, or a bare heartbeat for one bay, on the way to the chargers."""

    sent_s: float
    setpoints: Sequence[Setpoint]
    heartbeat_bay: int | None = None


class _Scan(NamedTuple):
    taken_s: float
    telemetry: Telemetry
    part: int | None  # one bay, the meter, or with None all of it


class Gateway:
    """Delays readings on their way to the controller, and commands on their way to the bays."""

    def __init__(self, settings: LinkSettings, first: Telemetry, now_s: float, seed: int) -> None:
        self.commands: SimulatedLink[GatewayCommand] = SimulatedLink(Random(f"{seed} commands"))
        self._scans: SimulatedLink[_Scan] = SimulatedLink(Random(f"{seed} scans"))
        self._settings = settings
        self._bay_count = len(first.bays)
        self._image = first
        self._taken_s, self._oldest_s = [now_s] * self._bay_count, now_s
        self.set_faults(())

    def set_faults(self, faults: Sequence[FaultSettings]) -> None:
        links, protocol = self._settings, self._settings.transport
        self.commands.set_effects(link_effects(links, protocol, "to_station", faults))
        self._scans.set_effects(link_effects(links, protocol, "to_controller", faults))
        # An outage one way is silent. Only with both ways down does the gateway give up.
        self.unreachable = frozenset(
            bay
            for bay in (None, *range(self._bay_count))
            if self.commands.is_down(bay) and self._scans.is_down(bay)
        )

    @property
    def scan_delays_s(self) -> list[float]:
        """How long before a read the bays must be scanned for it to be no older than it must."""
        return self._scans.delays_s

    def send_setpoints(self, now_s: float, setpoints: Sequence[Setpoint]) -> None:
        if self.commands.treats_bays_alike:
            self.commands.send(now_s, GatewayCommand(now_s, setpoints))
            return
        for setpoint in setpoints:
            self.commands.send(now_s, GatewayCommand(now_s, [setpoint]), setpoint.bay)

    def send_heartbeat(self, now_s: float, bay: int) -> None:
        self.commands.send(now_s, GatewayCommand(now_s, (), bay), bay)

    def scan(self, now_s: float, telemetry: Telemetry) -> None:
        parts = [None] if self._scans.treats_bays_alike else [_METER, *range(self._bay_count)]
        for part in parts:
            self._scans.send(now_s, _Scan(now_s, telemetry, part), part)
        self.image(now_s)

    def image(self, now_s: float) -> Telemetry:
        """The same object until something new arrives."""
        is_shared = True  # whether others may hold the image
        for taken_s, telemetry, part in self._scans.take_arrived(now_s):
            if part is None:
                self._image, self._taken_s = telemetry, [taken_s] * self._bay_count
                self._oldest_s, is_shared = taken_s, True
            elif part == _METER:
                self._image = Telemetry(self._image.bays, telemetry.meter)
            else:
                if is_shared:
                    self._image = Telemetry(self._image.bays.copy(), self._image.meter)
                    is_shared = False
                self._image.bays[part], self._taken_s[part] = telemetry.bays[part], taken_s
        if not is_shared:
            self._oldest_s = min(self._taken_s)
        return self._image

    def image_age_s(self, now_s: float) -> float:
        """The age of the oldest bay in the image."""
        return now_s - self._oldest_s
