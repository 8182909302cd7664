"""A TCP proxy that mistreats the wire on purpose, in wall-clock time."""
