"""Signal Temporal Logic: reading formulas and scoring traces."""
