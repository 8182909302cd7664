"""Simulated time: its modes, its registers and the controller's end of them."""
