"""The artificial resistivity, which takes the noise at the scale of the cells out of H."""
