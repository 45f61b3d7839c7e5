"""The Lorentz force and the induction, twice over: from the forms, and from tuned kernels."""
