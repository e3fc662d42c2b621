// A quarter of a roller of radius 20 on half of a block, in millimetres. They touch at the origin.
// Mesh it with: gmsh -2 two-bodies.geo

Point(1) = {0, 0, 0};
Point(2) = {0, 20, 0};
Point(3) = {20, 20, 0};
Circle(1) = {1, 2, 3};
Line(2) = {3, 2};
Line(3) = {2, 1};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};

// Each body has points and curves of its own. Bodies that shared nodes would be bonded there.
Point(11) = {0, 0, 0};
Point(12) = {0, -20, 0};
Point(13) = {30, -20, 0};
Point(14) = {30, 0, 0};
Line(11) = {11, 12};
Line(12) = {12, 13};
Line(13) = {13, 14};
Line(14) = {14, 11};
Curve Loop(2) = {11:14};
Plane Surface(2) = {2};

Physical Surface("roller") = {1};
Physical Surface("block") = {2};
Physical Curve("rim") = {1};
Physical Curve("track") = {14};

// Cells of 0.025 in the contact zone, growing away from it.
Field[1] = MathEval;
Field[1].F = "0.025 + 0.25 * sqrt(max(0, x - 0.35)^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
