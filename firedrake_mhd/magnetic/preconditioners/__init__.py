"""One file for each kind of step, all behind the class in base.py."""
