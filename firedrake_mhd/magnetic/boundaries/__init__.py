"""What inflows, outflows and moving walls add to the force and to the induction."""
