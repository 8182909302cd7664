"""Judges a record: the safety checks, and the expectations of its scenario."""
