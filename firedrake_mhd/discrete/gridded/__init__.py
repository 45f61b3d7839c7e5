"""Measured and gridded data as coefficients."""
