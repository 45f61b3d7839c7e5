// A cylinder in a wind. Remake the mesh with: gmsh -2 wind_obstacle.geo
near = 0.06;
far = 0.2;
radius = 0.5;

Point(1) = {-2, -3, 0};
Point(2) = {6, -3, 0};
Point(3) = {6, 3, 0};
Point(4) = {-2, 3, 0};
Point(5) = {0, 0, 0};
Point(6) = {radius, 0, 0};
Point(7) = {0, radius, 0};
Point(8) = {-radius, 0, 0};
Point(9) = {0, -radius, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inlet", 1) = {4};
Physical Curve("outlet", 2) = {2};
Physical Curve("sides", 3) = {1, 3};
Physical Curve("obstacle", 4) = {5:8};
Physical Surface("plasma", 1) = {1};

Field[1] = Distance;
Field[1].PointsList = {5};
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].SizeMin = near;
Field[2].SizeMax = far;
Field[2].DistMin = radius;
Field[2].DistMax = 2;
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MshFileVersion = 4.1;
