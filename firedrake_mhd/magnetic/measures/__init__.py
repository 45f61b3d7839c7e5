"""The field's energy and weak divergence, and the speeds of its waves."""
