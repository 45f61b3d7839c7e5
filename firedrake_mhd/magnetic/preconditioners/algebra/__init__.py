"""The inverses, factors and transforms that the preconditioners are made of."""
