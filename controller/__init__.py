"""The controller. It knows the station only through the wire and a site file."""
