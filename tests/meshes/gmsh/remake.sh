#!/bin/sh
# Remakes the meshes in this folder. Needs Gmsh, which the tests do not.
set -e
cd "$(dirname "$0")"
save() { name=$1; shift; gmsh -v 2 -3 "${name%%_*}.geo" -o "$name.msh" "$@"; }

save plate_41
save plate_41_binary_parametric -bin -save_parametric
save plate_41_save_all -save_all
save plate_41_partitioned -part 2
save plate_22 -format msh22
save plate_22_binary -format msh22 -bin
save plate_22_parametric -format msh22 -save_parametric
save plate_quadrilaterals -string "Mesh.RecombineAll = 1; Mesh.RecombinationAlgorithm = 3;"
save plate_second_order -order 2 -format msh22
save strip_41
save strip_22_binary -format msh22 -bin
save strip_22_untagged_seam -format msh22 -setnumber tag_seam 0
save strip_doubly_binary -bin -setnumber directions 2
save strip_doubly_quadrilaterals -format msh22 -setnumber directions 2 \
    -string "Mesh.SubdivisionAlgorithm = 1;"
save box_41
save box_singly -format msh22 -setnumber directions 1 -setnumber nodes 5
save box_triply -setnumber directions 3 -setnumber nodes 5
save wave_41
save hexagon_41
save face_41
save plate_41_piece -part 2 -part_split
save plate_22_piece -part 2 -part_split -format msh22
rm plate_*_piece_1.msh
