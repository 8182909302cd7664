"""Every MQTT message: its topic and its JSON fields. The docs' topic tables come from here."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_serializer,
)

MAX_PAYLOAD_BYTES = 1_000_000

_PricePerMwh = Annotated[float, Field(ge=-1e6, le=1e6)]
_Number = Annotated[int, Field(ge=-(2**63), lt=2**63)]  # what a record can store
_Drivers = Annotated[int, Field(ge=0, le=100_000)]


def _whole_or_not_at_all(given: object, validate: ValidatorFunctionWrapHandler) -> Any:
    """With one price dropped, the rest would move to other intervals."""
    try:
        prices = validate([] if given is None else given)
    except ValidationError:
        raise ValueError("it should hold only prices") from None
    if prices and 12 % len(prices):
        raise ValueError("it should divide the hour into 2, 3, 4, 6 or 12")
    return prices


_IntervalPrices = Annotated[list[_PricePerMwh], WrapValidator(_whole_or_not_at_all)]


def printable(text: str) -> str:
    """Spell out line breaks and escape codes, so that a peer's text cannot forge a log line."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


class MqttMessage(BaseModel):
    """The fields and delivery rules that all our MQTT messages have."""

    model_config = ConfigDict(allow_inf_nan=False)

    topic: ClassVar[str]
    retained: ClassVar[bool] = False
    perishable: ClassVar[bool] = False  # better lost than sent after a reconnection
    sender: ClassVar[str] = "station"

    time_s: float = Field(ge=0, le=1e11)
    """When it was made, in station time: seconds since 1970."""
    source: Annotated[str, Field(max_length=64), AfterValidator(printable)] = ""
    """Optional. Names this run of the sender, to tell it from an earlier one."""
    serial: int = 0
    """Optional. Counts the sender's publications, for the lockstep handshake."""


class PriceMessage(MqttMessage):
    """A message with hourly prices, and with finer ones only where the market has them."""

    @model_serializer(mode="wrap")
    def _without_empty_intervals(self, serialize: SerializerFunctionWrapHandler) -> Any:
        fields = serialize(self)
        if not fields.get("interval_prices_per_mwh"):
            fields.pop("interval_prices_per_mwh", None)
        return fields


class Price(PriceMessage):
    """The price of the hour that has just begun."""

    topic = "price"
    retained = True

    hour_start_s: float = Field(ge=0, le=1e11)
    """The start of that hour."""
    price_per_mwh: _PricePerMwh
    """Its price, or the mean of its prices."""
    interval_prices_per_mwh: _IntervalPrices = []
    """Optional. The prices of its 2, 3, 4, 6 or 12 equal parts, where they differ."""


class DayAheadPrices(PriceMessage):
    """Prices published so far, sent at 13:00 with the next day's."""

    topic = "day-ahead"
    retained = True

    hour_start_s: float = Field(ge=0, le=1e11)
    """The start of the first hour listed."""
    prices_per_mwh: list[_PricePerMwh | None] = Field(max_length=168)
    """One for each hour; `null` is not known. A later message corrects an earlier one."""
    interval_prices_per_mwh: list[_IntervalPrices] = Field([], max_length=168)
    """Optional. For each of those hours, the prices of its equal parts, or `[]` if it has one."""


class Swap(MqttMessage):
    """A driver has been served, or has left without a pack."""

    topic = "swap"

    driver: _Number
    """Numbers the drivers. A redelivered message repeats it."""
    outcome: Literal["served", "left"]
    """`served` or `left`."""
    arrived_s: float = Field(ge=0, le=1e11)
    """When the driver came."""
    found_no_pack: bool = False
    """Whether no pack was ready then."""
    bay: _Number | None = None
    """The bay, counted from 1."""
    pack_out: _Number | None = None
    """The pack that the driver took."""
    pack_in: _Number | None = None
    """The pack that the driver left."""


class StationState(MqttMessage):
    """Sent on each hour and after each swap."""

    topic = "state"
    retained = True

    ready_packs: int | None = Field(ge=0)
    """Packs that a driver could take."""
    waiting_drivers: int | None = Field(ge=0, le=10_000)
    """Drivers in the queue."""
    recent_arrivals: list[_Drivers | None] = Field([], max_length=168)
    """Drivers who came in each of the last finished hours, up to 24, oldest first."""
    recent_shortfalls: list[bool | None] = Field([], max_length=168)
    """For the same hours: whether some driver found no ready pack."""


class Presence(MqttMessage):
    """A message that says whether its sender is connected."""

    retained = True

    online: bool
    """True while connected."""


class StationStatus(Presence):
    """Whether the station is connected. The broker sends `false` as its last will."""

    topic = "status"


class ControllerStatus(Presence):
    """Whether a controller is in charge. The broker sends `false` as its last will."""

    topic = "controller"
    sender = "controller"


class SolverFault(MqttMessage):
    """The twin's `solver-hang` fault. Only a controller with a twin's site file heeds it."""

    topic = "solver-fault"
    retained = True

    hanging: bool
    """True while the fault lasts."""


class TelemetryMessage(MqttMessage):
    """Bays and meter, where they travel over MQTT instead of Modbus."""

    topic = "telemetry"
    perishable = True

    bays: dict[str, list[float | None]]
    """For each bay signal, by name, one value a bay; `null` is not available."""
    meter: dict[str, float | None] = {}
    """Each meter signal, by name."""


class Setpoints(MqttMessage):
    """Power commands, where they travel over MQTT instead of Modbus."""

    topic = "setpoints"
    perishable = True
    sender = "controller"

    setpoints: list[tuple[int, float, int, int]]
    """For each command: bay counted from 1, power in kW, pack id, sequence."""


class BayView(BaseModel):
    """What a controller believes of one bay, and has commanded. `null` is not known."""

    model_config = ConfigDict(allow_inf_nan=False)

    bay: int
    """Counted from 1."""
    state: str | None = None
    """The bay's state as last read, such as `idle` or `running`."""
    pack_id: int | None = None
    """The pack in it."""
    soc: float | None = None
    """That pack's SOC, from 0 to 1."""
    power_kw: float | None = None
    """The power as last read."""
    temperature_c: float | None = None
    """The pack's temperature."""
    age_s: float | None = None
    """The time since the last fresh reading."""
    setpoint_kw: float | None = None
    """The last command."""
    supervisor: str | None = None
    """The state of the bay's supervisor."""
    reason: str | None = None
    """Why the bay is out of service, if it is."""


class ControllerEvent(BaseModel):
    """One thing that a controller noticed."""

    model_config = ConfigDict(allow_inf_nan=False)

    time_s: float
    """When."""
    kind: str
    """As in the record's `events` table."""
    text: str
    """What happened."""


class ControllerView(MqttMessage):
    """What the controller believes. It is sent only to a twin that has a dashboard."""

    topic = "controller-view"
    perishable = True
    sender = "controller"

    status: Literal["ok", "degraded", "failing"] = "ok"
    """As in `/health`."""
    problems: list[str] = []
    """As in `/health`."""
    shadow: bool = False
    """Whether its commands stay unsent."""
    grid_kw: float | None = None
    """The meter's power as last read."""
    ready_packs: int | None = None
    """Packs that it takes to be ready."""
    bays: list[BayView] = []
    """One for each bay."""
    events: list[ControllerEvent] = []
    """The latest, oldest first."""


MESSAGES: tuple[type[MqttMessage], ...] = (
    Price,
    DayAheadPrices,
    Swap,
    StationState,
    StationStatus,
    ControllerStatus,
    SolverFault,
    TelemetryMessage,
    Setpoints,
    ControllerView,
)
