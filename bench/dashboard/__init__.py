"""The live view of a running twin, and the HTTP API that steers it."""
