// A cylinder in a wind. Remake the mesh with: gmsh -2 obstacle.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-1.6, -2.5, 0, 5, 5};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

// The names that the script uses.
Physical Curve("inlet") = Curve In BoundingBox{-1.7, -3, -1, -1.5, 3, 1};
Physical Curve("outlet") = Curve In BoundingBox{3.3, -3, -1, 3.5, 3, 1};
Physical Curve("sides") = Curve In BoundingBox{-2, -2.6, -1, 4, -2.4, 1};
Physical Curve("sides") += Curve In BoundingBox{-2, 2.4, -1, 4, 2.6, 1};
Physical Curve("obstacle") = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
Physical Surface("plasma") = {3};

// Cells grow with the distance from the cylinder's nose.
Field[1] = MathEval;
Field[1].F = "0.04 + 0.025 * Sqrt((x + 0.5)^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MshFileVersion = 4.1;
