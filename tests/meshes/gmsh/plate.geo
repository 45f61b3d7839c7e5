// [0,2] x [0,1] in two halves, with groups that overlap and a tagged interior curve.
Point(1) = {0, 0, 0, 0.7}; Point(2) = {1, 0, 0, 0.7}; Point(3) = {2, 0, 0, 0.7};
Point(4) = {2, 1, 0, 0.7}; Point(5) = {1, 1, 0, 0.7}; Point(6) = {0, 1, 0, 0.7};
Point(7) = {5, 5, 5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Physical Point("probe", 5) = {7};
Physical Curve("side walls", 1) = {1, 2, -4, 5};
Physical Curve("entrée", 2) = {6};
Physical Curve("floor", 3) = {1, 2};
Physical Curve("screen", 4) = {7};
Physical Surface("gas", 1) = {1, 2};
Physical Surface("left half", 2) = {1};
