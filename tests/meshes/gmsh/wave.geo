// A unit cell between two equal splines, whose nodes Gmsh matches to about nine digits only.
Point(1) = {0, 0, 0}; Point(2) = {0.4, 0.1, 0}; Point(3) = {0.8, -0.1, 0}; Point(4) = {1, 0, 0};
Point(5) = {0, 1, 0}; Point(6) = {0.4, 1.1, 0}; Point(7) = {0.8, 0.9, 0}; Point(8) = {1, 1, 0};
Spline(1) = {1:4}; Line(2) = {4, 8}; Spline(3) = {8:5}; Line(4) = {5, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Mesh.MeshSizeMax = 0.2;
Periodic Curve{3} = {1} Translate{0, 1, 0};
Physical Curve("walls", 1) = {2, 4};
Physical Surface(1) = {1};
