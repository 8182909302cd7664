"""Each fault of the wire proxy as a fault of a scenario, named `wire-KIND`."""

from typing import Any, Literal, Self, cast, get_args

from pydantic import Field, create_model, model_validator

from swaptwin.common.settings import KeyedValueError, PositiveSeconds
from swaptwin.protocols.proxy import settings as proxy
from swaptwin.scenarios.settings.fault_base import BayNumbers, FaultSettings
from swaptwin.scenarios.settings.hardware import HardwareSettings
from swaptwin.scenarios.settings.links import LinkProtocol, LinkSettings

_MINUTES_A_DAY = 1440
_MOST_A_MINUTE = 60
_DIRECTIONS = {"to_station": "to_server", "to_controller": "to_client"}


class ScenarioWireFault(FaultSettings, proxy.WireFault):
    """A fault of the bytes on a connection, which the client itself has to cope with."""

    per_day: float | None = Field(None, gt=0, le=_MOST_A_MINUTE * _MINUTES_A_DAY)
    """Start at random moments, this often on average."""
    per_minute: float | None = Field(None, gt=0, le=_MOST_A_MINUTE)
    """Another way to write `per_day`."""
    duration: PositiveSeconds | None = None
    """How long it lasts. With none, until the run ends, but a reset or half-open strikes once."""
    protocol: LinkProtocol = "modbus"
    """The controller's connections that it hits: to the twin's registers, or to the broker."""
    bays: BayNumbers = ()
    """On a mixed bench: hit the wire to these bays' real chargers instead."""

    @model_validator(mode="before")
    @classmethod
    def _read_synonyms(cls, given: Any) -> Any:
        """The proxy's `per_minute`, and the link faults' names of the directions."""
        if not isinstance(given, dict):
            return given
        keys = dict(given)
        rate: Any = keys.get("per_minute")
        if str(keys.get("direction")) in _DIRECTIONS:
            keys["direction"] = _DIRECTIONS[keys["direction"]]
        if type(rate) in (int, float) and 0 < rate <= _MOST_A_MINUTE and not keys.get("per_day"):
            keys["per_day"] = keys.pop("per_minute") * _MINUTES_A_DAY
        return keys

    @model_validator(mode="after")
    def _has_one_trigger(self) -> Self:
        if sum(value is not None for value in (self.per_day, self.per_minute, self.when)) > 1:
            raise ValueError("give only one of per_day, per_minute and when")
        if self.per_day and self.duration is None and not self.is_instant:
            raise ValueError("a fault that recurs needs a duration")
        return self

    @model_validator(mode="after")
    def _suits_its_protocol(self) -> Self:
        if self.protocol == "mqtt" and (self.needs_frames or self.bays):
            message = "this fault acts on Modbus frames or chargers, and would never hit MQTT"
            raise KeyedValueError(message, "protocol")
        return self

    def check_wire(self, links: LinkSettings, hardware: HardwareSettings | None) -> None:
        """Raises KeyedValueError if the scenario lacks the wire that this is to hit."""
        if self.protocol == "mqtt":
            if (links.broker.url or "").startswith(("mqtts:", "ssl:")):
                message = "no proxy can stand in a TLS connection; use a broker at mqtt://"
                raise KeyedValueError(message, "protocol")
        elif self.bays:
            self._check_real_bays(hardware)

    def _check_real_bays(self, hardware: HardwareSettings | None) -> None:
        chargers = hardware.chargers if hardware else ()
        for bay in self.bays:
            if not any(one.bays[0] <= bay <= one.bays[1] and not one.serial for one in chargers):
                raise KeyedValueError(
                    f"bay {bay} has no real charger on TCP under `hardware`; "
                    "choose among the twin's own devices with `units`",
                    "bays",
                )
        if isinstance(self, proxy.Truncate) and self.direction != "to_client":
            message = "a truncated write can give a real charger a wrong setpoint; use to_client"
            raise KeyedValueError(message, "direction")


def _for_scenarios(kind: type[proxy.WireFault]) -> type[ScenarioWireFault]:
    (name,) = get_args(kind.model_fields["kind"].annotation)
    literal: Any = Literal
    model = create_model(
        f"Scenario{kind.__name__}",
        __base__=(ScenarioWireFault, kind),
        __doc__=kind.__doc__,
        __module__=__name__,
        kind=(literal[f"wire-{name}"], ...),
    )
    globals()[model.__name__] = model  # where pickle looks for it
    return cast(type[ScenarioWireFault], model)


WIRE_FAULTS = tuple(map(_for_scenarios, get_args(get_args(proxy.AnyWireFault)[0])))
