"""The search loop and the one path by which a point is evaluated."""
