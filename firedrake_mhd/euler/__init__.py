"""The invariant-domain solver of the Euler equations."""
