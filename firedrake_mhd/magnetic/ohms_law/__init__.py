"""The resistivity that the user states, and the other electric fields."""
