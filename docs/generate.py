"""Writes the reference pages from the code that they describe: python docs/generate.py"""

import inspect
import json
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from swaptwin.common.settings import key_descriptions
from swaptwin.protocols.clock.registers import CLOCK_REGISTERS, CLOCK_UNIT
from swaptwin.protocols.modbus.settings import TWIN_METER_UNIT
from swaptwin.protocols.mqtt.messages import MAX_PAYLOAD_BYTES, MESSAGES, MqttMessage
from swaptwin.protocols.mqtt.settings import DEFAULT_PREFIX
from swaptwin.protocols.profiles.tables import register_table
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.faults import FAULT_KINDS
from swaptwin.scenarios.settings.links import LinkFault
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.scenarios.settings.wire_faults import ScenarioWireFault
from swaptwin.scenarios.site import Site

NOTICE = "<!-- Written by docs/generate.py. Edit the code, and run that. -->"

KEYS = """\
# Keys

A scenario describes a run. A site file describes a station to a controller. `swaptwin init`
writes a commented start for either (`--kind site`), with a JSON Schema for editors.
`--set dotted.key=value` overrides any key. Times are in seconds, or written as `250ms`, `5min`,
`2h` or `1d`. Paths are relative to the file. [Device profiles](profiles.md) have their own page.

## Scenario

{scenario}

## Faults

Each entry of `faults` has these keys. [Faults](faults.md) shows how they are used.

{fault}

The `link-` kinds also have:

{link_fault}

The `wire-` kinds, which [the wire proxy](proxy.md#in-a-scenario) carries out, also have:

{wire_fault}

{kinds}

## Site file

{site}
"""

REGISTERS = """\
# Registers

Addresses are 0-based, as on the wire, and n is the bay, from 1. Power is on the grid's side of
the charger. Modbus has no authentication, so the twin listens on loopback unless `--host` says
otherwise.

## Try it

Start `swaptwin twin --modbus-port 5020`. Then read bay 21's SOC in 0.01%, charge that bay at
30 kW, and read its power in 0.1 kW:

```sh
mbpoll -1 -0 -p 5020 -a 1 -t 3 -r 443 127.0.0.1
mbpoll -1 -0 -p 5020 -a 1 -t 4 -r 80 127.0.0.1 300
mbpoll -1 -0 -p 5020 -a 1 -t 3 -r 445 127.0.0.1
```

The charger stops again after its watchdog time, 180 s by default, unless the write is repeated.

## `plc`

Unit 1 holds the whole station.

{plc}
## The clock

Holding registers of unit {clock_unit}, on the same port, under every profile. Values are unsigned,
with the high word first. [Your own controller](own-controller.md) explains the handshake.

{clock}

## `sunspec`

Each bay is the unit with its number, and the meter is unit {meter_unit}.

{sunspec}"""

TOPICS = """\
# Topics

Every topic starts with a prefix, `{prefix}` by default. A run on a shared broker
takes `swaptwin/run-ID` instead. Messages are JSON, with QoS 1, of at most {most_bytes:,} bytes.
Unknown fields are ignored. On each connection, an endpoint also publishes a token on `sync`; its
echo shows that all retained messages have come.

To watch swaps, start `swaptwin twin --mqtt-port 1883 --clock x600`, and then:

```sh
mosquitto_sub -h 127.0.0.1 -p 1883 -t {prefix}/swap
```

Every message has these fields:

{common}

{topics}
"""


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(str(cell).split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def forms_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for argument in typing.get_args(annotation):
            yield from forms_in(argument)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, "", (), [], {}) else f"`{json.dumps(value)}`".replace('"', "")


def meaning_of(field: FieldInfo, text: str) -> str:
    literals = (f for f in forms_in(field.annotation) if typing.get_origin(f) is typing.Literal)
    choices = [f"`{choice}`" for form in literals for choice in typing.get_args(form)]
    unsaid = not all(choice in text for choice in choices)
    return f"{text} One of {', '.join(choices)}." if unsaid else text


def key_rows(
    model: type[BaseModel], prefix: str, seen: dict[object, str], base: type[BaseModel] = BaseModel
) -> Iterator[tuple[str, str, str]]:
    """A block that has been listed once, by `seen`, is only referred to after that."""
    descriptions = key_descriptions(model)
    for name, field in model.model_fields.items():
        if base is not BaseModel and name in base.model_fields:
            continue
        text = descriptions.get(name, field.description or "")
        key, forms = prefix + name, list(forms_in(field.annotation))
        blocks = [form for form in forms if inspect.isclass(form) and issubclass(form, BaseModel)]
        if len(blocks) != 1:
            yield f"`{key}`", default_of(field), meaning_of(field, text)
        elif blocks[0] in seen:
            yield f"`{key}`", "", f"{meaning_of(field, text)} The same keys as `{seen[blocks[0]]}`."
        else:
            is_list = any(typing.get_origin(form) in (list, tuple) for form in forms)
            seen[blocks[0]] = key
            if text:
                yield f"`{key}`", "", text
            yield from key_rows(blocks[0], key + ("[]." if is_list else "."), seen)


def key_table(rows: Iterable[Sequence[str]]) -> str:
    return table(("Key", "Default", "Meaning"), rows)


def kind_rows() -> Iterator[tuple[str, str, str]]:
    for kind in FAULT_KINDS:
        base = next(
            one for one in (LinkFault, ScenarioWireFault, FaultSettings) if issubclass(kind, one)
        )
        own = key_rows(kind, "", {}, base)
        keys = "<br>".join(f"{key} ({default or 'none'}): {text}" for key, default, text in own)
        (name,) = typing.get_args(kind.model_fields["kind"].annotation)
        yield f"`{name}`", kind.__doc__ or "", keys


def keys_page() -> str:
    seen: dict[object, str] = {}
    return KEYS.format(
        scenario=key_table(key_rows(Scenario, "", seen)),
        fault=key_table(key_rows(FaultSettings, "", {})),
        link_fault=key_table(key_rows(LinkFault, "", {}, FaultSettings)),
        wire_fault=key_table(key_rows(ScenarioWireFault, "", {}, FaultSettings)),
        kinds=table(("Kind", "What happens", "Its own keys, with defaults"), kind_rows()),
        site=key_table(key_rows(Site, "", seen)),
    )


def registers_page() -> str:
    clock = (
        (
            f"`{r.name}`",
            "write" if r.writable else "read",
            r.address,
            f"uint{16 * r.words}",
            r.meaning,
        )
        for r in CLOCK_REGISTERS
    )
    return REGISTERS.format(
        plc=register_table("plc"),
        sunspec=register_table("sunspec"),
        clock=table(("Value", "Access", "Address", "Type", "Meaning"), clock),
        clock_unit=CLOCK_UNIT,
        meter_unit=TWIN_METER_UNIT,
    )


def field_table(kind: type[MqttMessage], base: type[BaseModel]) -> str:
    return table(("Field", "Default", "Meaning"), key_rows(kind, "", {}, base))


def topics_page() -> str:
    sections = (
        f"## `{DEFAULT_PREFIX}/{kind.topic}`\n\n{kind.__doc__}\n"
        f"From the {kind.sender}; {'retained' if kind.retained else 'not retained'}.\n\n"
        + field_table(kind, MqttMessage)
        for kind in MESSAGES
    )
    return TOPICS.format(
        prefix=DEFAULT_PREFIX,
        most_bytes=MAX_PAYLOAD_BYTES,
        common=field_table(MqttMessage, BaseModel),
        topics="\n\n".join(sections),
    )


def pages() -> dict[str, str]:
    bodies = {"keys.md": keys_page(), "registers.md": registers_page(), "topics.md": topics_page()}
    return {name: f"{NOTICE}\n{body}" for name, body in bodies.items()}


if __name__ == "__main__":
    for page_name, page_text in pages().items():
        Path(__file__).with_name(page_name).write_text(page_text, encoding="utf-8")
