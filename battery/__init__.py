"""The single-particle cell model with heat and ageing. Pure numerics."""
