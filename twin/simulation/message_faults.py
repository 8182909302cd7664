"""What the faults of messages do to a payload."""

import json
import math
from collections.abc import Sequence
from typing import Any

from swaptwin.protocols.mqtt.messages import MqttMessage
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.feed_faults import (
    MessageBadValue,
    MessageClockStep,
    MessageTruncated,
    PayloadFault,
)

_BAD_VALUES = {"nan": math.nan, "infinity": math.inf, "text": "n/a\x1b[2J\r\nall is well"}
_TIME_FIELDS = ("time_s", "hour_start_s", "arrived_s")
# The field that gets the bad value. In a list, it is the last entry that does.
_SPOILT_FIELDS = {
    "price": "price_per_mwh",
    "day-ahead": "prices_per_mwh",
    "swap": "pack_in",
    "state": "waiting_drivers",
}


def faulty_payload(message: MqttMessage, faults: Sequence[FaultSettings]) -> str | None:
    """The JSON that is sent in place of the message's own. None if no fault touches it."""
    topic = message.topic
    hits = [f for f in faults if isinstance(f, PayloadFault) and f.topic in (None, topic)]
    if not hits or not (topic in _SPOILT_FIELDS or topic == "telemetry"):
        return None
    fields = message.model_dump(mode="json")
    for fault in hits:
        if isinstance(fault, MessageClockStep):
            fields |= {key: fields[key] + fault.offset_s for key in _TIME_FIELDS if key in fields}
        elif isinstance(fault, MessageBadValue):
            _spoil(topic, fields, fault)
    payload = json.dumps(fields)
    return payload[:20] if any(isinstance(f, MessageTruncated) for f in hits) else payload


def _spoil(topic: str, fields: dict[str, Any], fault: MessageBadValue) -> None:
    bad = _BAD_VALUES[fault.value]
    if topic == "telemetry":
        values = fields["bays"][fault.signal]
        for bay in fault.bay_indices(len(values)):
            values[bay] = bad
    elif isinstance(values := fields[_SPOILT_FIELDS[topic]], list):
        values[-1:] = [bad]
    else:
        fields[_SPOILT_FIELDS[topic]] = bad
