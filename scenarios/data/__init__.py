"""Readers and generators of hourly prices and demand."""
