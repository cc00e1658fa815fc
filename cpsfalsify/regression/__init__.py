"""Jobs built on a search: regression tests and mining."""
