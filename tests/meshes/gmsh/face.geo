// The floor of a solid, alone in a physical group.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1};
Mesh.MeshSizeMin = 0.7;
Physical Surface("gas", 1) = {5};
