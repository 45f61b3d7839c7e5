"""Integrals along the line of sight."""
