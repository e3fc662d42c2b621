// A quarter of a hollow shaft and of its hub, in millimetres. The shaft's radius is 0.02 too large for the bore.
// Mesh it with: gmsh -2 rings.geo

Point(1) = {0, 0, 0};
inner[] = {10, 20};
outer[] = {20.02, 40};
size[] = {1.7, 2.5};

// The two rings share no point or curve, so their meshes need not match.
For i In {0:1}
  n = 10 * (i + 1);
  Point(n + 1) = {inner[i], 0, 0, size[i]};
  Point(n + 2) = {outer[i], 0, 0, size[i]};
  Point(n + 3) = {0, outer[i], 0, size[i]};
  Point(n + 4) = {0, inner[i], 0, size[i]};
  Line(n + 1) = {n + 1, n + 2};
  Circle(n + 2) = {n + 2, 1, n + 3};
  Line(n + 3) = {n + 3, n + 4};
  Circle(n + 4) = {n + 4, 1, n + 1};
  Curve Loop(n) = {n + 1:n + 4};
  Plane Surface(n) = {n};
EndFor

Physical Surface("shaft") = {10};
Physical Surface("hub") = {20};
Physical Curve("seat") = {12};
Physical Curve("bore") = {24};
