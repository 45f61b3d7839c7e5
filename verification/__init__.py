"""Problems with known answers. The tests run them coarsely, and `make verify` finely."""
