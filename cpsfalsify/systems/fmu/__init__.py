"""Functional Mock-up Units, run through FMPy."""
