// [0,3] x [0,2], periodic in the first `directions` directions.
DefineConstant[directions = 1, tag_seam = 1];
Point(1) = {0, 0, 0, 0.8}; Point(2) = {3, 0, 0, 0.8};
Point(3) = {3, 2, 0, 0.8}; Point(4) = {0, 2, 0, 0.8};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Periodic Curve{2} = {4} Translate{3, 0, 0};
If (directions > 1) Periodic Curve{3} = {1} Translate{0, 2, 0}; EndIf
Physical Curve("walls", 1) = {1, 3};
Physical Curve("floor", 2) = {1};
If (tag_seam) Physical Curve("seam", 3) = {2, 4}; EndIf
Physical Surface(1) = {1};
