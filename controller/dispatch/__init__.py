"""From telemetry and a plan to setpoints that keep every limit. Synchronous and quick."""
