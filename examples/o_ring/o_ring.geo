// The section of an O-ring with a cord of 4 and a mean radius of 20, in millimetres. x is the radius.
// Mesh it with: gmsh -2 o_ring.geo

Point(5) = {20, 2, 0, 0.3};
For i In {1:4}
  Point(i) = {20 + 2 * Cos((2 * i - 3) * Pi / 4), 2 + 2 * Sin((2 * i - 3) * Pi / 4), 0, 0.08};
EndFor
For i In {1:4}
  Circle(i) = {i, 5, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Point{5} In Surface{1};

Physical Surface("rubber") = {1};
Physical Curve("outer") = {1};
Physical Curve("top") = {2};
Physical Curve("inner") = {3};
Physical Curve("bottom") = {4};
