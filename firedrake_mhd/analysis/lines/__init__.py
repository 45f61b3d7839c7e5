"""Field lines in three dimensions."""
