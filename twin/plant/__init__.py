"""The station as plain synchronous code: packs, chargers, bays, drivers and books."""
