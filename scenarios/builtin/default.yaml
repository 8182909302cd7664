description: The reference station.
