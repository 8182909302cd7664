"""Modbus endpoints that serve and read a station through a device profile."""
