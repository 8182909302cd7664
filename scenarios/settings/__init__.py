"""The keys of scenario and site files."""
