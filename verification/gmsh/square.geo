// A doubly periodic unit square: gmsh -2 -bin -setnumber cells 32 square.geo -o square_32.msh
DefineConstant[cells = 32];
Point(1) = {0, 0, 0, 1 / cells}; Point(2) = {1, 0, 0, 1 / cells};
Point(3) = {1, 1, 0, 1 / cells}; Point(4) = {0, 1, 0, 1 / cells};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Periodic Curve{2} = {4} Translate{1, 0, 0};
Periodic Curve{3} = {1} Translate{0, 1, 0};
Physical Surface(1) = {1};
