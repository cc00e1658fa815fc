"""Find inputs on which a controller breaks its Signal Temporal Logic requirements."""
