"""What a run leaves for people: result objects, plots and files."""
