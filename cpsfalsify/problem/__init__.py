"""From problem and counterexample files to plain objects."""
