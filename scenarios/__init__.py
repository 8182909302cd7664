"""What a run is: its settings, built-in scenarios, prices and demand."""
