/* Adds the entries off the diagonal: -1/4 for an edge across a face, of which each of the face's two
   cells has half, and 1/16 for the edge across the cell. */

KERNEL(parallel_edges) {
  prefetch(a->dofs, b, 12, sizeof(int));
  EACH(r, 3) {
    const int *index[2][2];
    real load[2][2];
    EACH(i, 2) EACH(j, 2) {
      index[i][j] = SHARED(a->dofs, b / PARTS * 12, b, edge_dof[r][i][j]);
      load[i][j] = edge_sign[r][i][j] * gather(a->load, index[i][j], 1);
    }
    EACH(i, 2) EACH(j, 2) {
      const real sum = 0.0625f * load[!i][!j] - 0.125f * (load[!i][j] + load[i][!j]);
      scatter_add(a->solution, index[i][j], 1, edge_sign[r][i][j] * sum);
    }
  }
}
