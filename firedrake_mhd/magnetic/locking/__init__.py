"""What keeps a strong field from stopping flows that do not bend it."""
