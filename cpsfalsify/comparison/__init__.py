"""Comparing optimizers on falsification problems and benchmark functions."""
