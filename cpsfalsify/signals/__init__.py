"""From a point of the search space to input signals and parameters."""
