// A flux surface of Solov'ev's equilibrium: gmsh -2 -bin d_shape.geo
For k In {1:48}
  t = 2 * Pi * k / 48; r = Sqrt(1 + 0.7 * Cos(t));
  Point(k) = {r, 0.595 * Sin(t) / r, 0, 0.06};
EndFor
Spline(1) = {1:48, 1};
Curve Loop(1) = {1}; Plane Surface(1) = {1};
Physical Curve("wall") = {1};
Physical Surface("plasma") = {1};
