"""Replaceable worker processes."""
