"""Where a run's prices and demand come from, and what settles doubts about the files."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from swaptwin.protocols.settings import FilePath, Settings
from swaptwin.scenarios.data.units import unit_in
from swaptwin.scenarios.data.zones import zone_named


def _as_list(value: object) -> object:
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else [value]


def _known_unit(unit: str) -> str:
    if unit_in(unit) is None:
        raise ValueError(f"{unit!r} is not a price unit; write MWh, kWh or ct/kWh")
    return unit


Files = Annotated[tuple[FilePath, ...], BeforeValidator(_as_list)]
TimeZone = Annotated[str, AfterValidator(zone_named)]


class ReadOptions(Settings):
    """Answers to what a file leaves open. Each is found from the file unless it is given."""

    zone: str | None = None
    """The zone, hub, node or station to read, where the file has several."""
    column: str | None = None
    """The column that holds the values, by its name or by its number from 1."""
    time_column: str | None = None
    """The column that holds the times, by its name or by its number from 1."""
    timezone: TimeZone | None = None
    """The clock of the file's times, such as `Europe/Berlin` or `UTC`."""
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    """What the prices are per: `MWh`, `kWh`, or `ct/kWh` for hundredths of the currency."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Whether 01/02/03 starts with the day, the month or the year."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where 1.234 or 1,234 could be read both ways."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time starts or ends its interval."""
    rows: Literal["counts", "swaps"] | None = None
    """For demand: whether a row holds an interval's count, or is one swap of a log."""
    max_gap_hours: int | None = Field(None, ge=0, le=1_000_000)
    """The longest gap that is filled and reported; 3 unless given. A longer one is refused."""


class DataSettings(ReadOptions):
    """The reading keys describe the price files, or the demand files if those are the only ones."""

    prices: Files = ()
    """A price file, or a list of them. With none, prices are generated from the seed."""
    demand: Files = ()
    """A demand file, or a list of them. With none, demand is generated from the seed."""
    demand_format: ReadOptions = ReadOptions()
    """The reading keys for the demand files."""
    demand_shift_weeks: int | None = Field(None, ge=-10_000, le=10_000)
    """Weeks by which the demand files are moved later. Unless given, as many as the run needs."""
    swaps_per_day: float = Field(72.0, ge=0, le=100_000)
    """Mean of generated demand."""

    @property
    def price_options(self) -> ReadOptions:
        return ReadOptions(**{key: getattr(self, key) for key in ReadOptions.model_fields})

    @property
    def demand_options(self) -> ReadOptions:
        shared = ReadOptions() if self.prices else self.price_options
        return shared.model_copy(update=self.demand_format.model_dump(exclude_none=True))
