// [0,3]^3, periodic in the first `directions` directions.
DefineConstant[directions = 0, nodes = 2];
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 3, 3, 3};
Transfinite Curve{:} = nodes;
Mesh.MeshSizeMin = 3 / (nodes - 1);
If (directions > 0) Periodic Surface{2} = {1} Translate{3, 0, 0}; EndIf
If (directions > 1) Periodic Surface{4} = {3} Translate{0, 3, 0}; EndIf
If (directions > 2) Periodic Surface{6} = {5} Translate{0, 0, 3}; EndIf
Physical Surface("lids", 1) = {5, 6};
Physical Surface("floor", 2) = {5};
Physical Surface("around", 3) = {1:4};
Physical Volume(1) = {1};
