"""A controller that sends every bay one power, whatever the station says.

Usage: bad_controller.py HOST PORT POWER_KW. It speaks the `plc` map and the lockstep handshake.
"""

import sys

from pymodbus.client import ModbusTcpClient

BAYS, CLOCK_UNIT, FINISHED = 4, 247, 2
PERIOD_MS = 30_000


def main(host, port, power_kw):
    command = [round(10 * float(power_kw)) & 0xFFFF, 0, 0, 0]
    with ModbusTcpClient(host, port=int(port), timeout=300) as client:
        uint64 = client.DATATYPE.UINT64
        while True:
            clock = client.read_holding_registers(0, count=5, device_id=CLOCK_UNIT).registers
            if clock[4] == FINISHED:
                return
            client.read_input_registers(100, count=17 * BAYS)  # it is shown all that it ignores
            client.write_registers(0, command * BAYS)
            until_ms = client.convert_from_registers(clock[:4], uint64) + PERIOD_MS
            words = client.convert_to_registers(until_ms, uint64)
            client.write_registers(9, words, device_id=CLOCK_UNIT)


if __name__ == "__main__":
    main(*sys.argv[1:])
