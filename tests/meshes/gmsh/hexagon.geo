// A tilted hexagon with sides of 1, periodic in three directions that are not independent.
For i In {1:6}
  Point(i) = {Cos(i * Pi / 3 + 0.1), Sin(i * Pi / 3 + 0.1), 0, 0.4};
EndFor
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
For i In {1:3}
  angle = (i + 0.5) * Pi / 3 + 0.1;
  Periodic Curve{i} = {-(i + 3)} Translate{Sqrt(3) * Cos(angle), Sqrt(3) * Sin(angle), 0};
EndFor
Physical Surface(1) = {1};
