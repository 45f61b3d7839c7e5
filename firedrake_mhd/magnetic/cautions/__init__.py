"""The warnings of the magnetic step, and what they measure."""
