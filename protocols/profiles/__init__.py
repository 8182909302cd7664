"""Device profiles: which register holds which signal, and how it is coded."""
