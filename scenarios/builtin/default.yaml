description: The reference station, 21 bays with 75 kWh packs, on clean links.
