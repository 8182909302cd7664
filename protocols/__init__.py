"""The wire: device profiles, Modbus and MQTT endpoints, clocks and links."""
