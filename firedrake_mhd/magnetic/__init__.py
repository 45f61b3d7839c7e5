"""The Crank-Nicolson step of induction and Lorentz force."""
