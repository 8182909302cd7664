"""Telemetry and setpoints as MQTT messages, and back."""

import math

import numpy as np

from swaptwin.protocols.mqtt.messages import Setpoints, TelemetryMessage
from swaptwin.protocols.signals import (
    SEQUENCE_MODULUS,
    BaySignal,
    MeterSignal,
    Setpoint,
    Telemetry,
)


def _or_null(value: float) -> float | None:
    return round(value, 4) if math.isfinite(value) else None


def encode_telemetry(telemetry: Telemetry, time_s: float) -> TelemetryMessage:
    columns, meter = telemetry.bays.T.tolist(), telemetry.meter.tolist()
    return TelemetryMessage(
        time_s=time_s,
        bays={signal.name.lower(): list(map(_or_null, columns[signal])) for signal in BaySignal},
        meter={signal.name.lower(): _or_null(meter[signal]) for signal in MeterSignal},
    )


def decode_telemetry(message: TelemetryMessage, bay_count: int) -> Telemetry:
    """A signal that is missing, or has the wrong number of bays, is not available."""
    telemetry = Telemetry.unknown(bay_count)
    # A sender with no clock of its own per bay is still seen to stand still.
    telemetry.bays[:, BaySignal.SAMPLE_TIME_S] = message.time_s
    for signal in BaySignal:
        values = message.bays.get(signal.name.lower(), [])
        if len(values) == bay_count:
            telemetry.bays[:, signal] = np.array(values, dtype=float)
    for meter_signal in MeterSignal:
        if (value := message.meter.get(meter_signal.name.lower())) is not None:
            telemetry.meter[meter_signal] = value
    return telemetry


def encode_setpoints(setpoints: list[Setpoint], time_s: float) -> Setpoints:
    return Setpoints(time_s=time_s, setpoints=[(bay + 1, *rest) for bay, *rest in setpoints])


def decode_setpoints(message: Setpoints, bay_count: int) -> list[Setpoint]:
    return [
        Setpoint(bay - 1, power_kw, pack_id, sequence)
        for bay, power_kw, pack_id, sequence in message.setpoints
        if 1 <= bay <= bay_count and 0 <= pack_id < 2**31 and 0 <= sequence <= SEQUENCE_MODULUS
    ]
