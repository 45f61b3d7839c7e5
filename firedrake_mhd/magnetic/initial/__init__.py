"""A weakly divergence-free H from the user's, since the scheme keeps the divergence."""
