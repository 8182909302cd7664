"""Studies: many closed-loop runs, kept in one folder and compared."""
