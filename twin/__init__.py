"""The emulated station and the servers in front of it."""
