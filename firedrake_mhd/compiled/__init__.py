"""C kernels that work on a batch of mesh entities at once, one entity in each SIMD lane."""
