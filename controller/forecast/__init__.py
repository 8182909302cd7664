"""From past prices and demand to sampled futures."""
