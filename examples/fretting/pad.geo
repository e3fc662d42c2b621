// A pad with a radius of 50 on a flat specimen, in millimetres. They touch at the origin, and share no node.
// Mesh it with: gmsh -2 pad.geo

R = 50;
rise = R - Sqrt(R^2 - 4^2);
Point(1) = {0, R, 0};
Point(2) = {-4, rise, 0};
Point(3) = {0, 0, 0};
Point(4) = {4, rise, 0};
Point(5) = {4, 3, 0};
Point(6) = {-4, 3, 0};
Circle(1) = {2, 1, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Line(5) = {6, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Point(11) = {-5, 0, 0};
Point(12) = {-5, -3, 0};
Point(13) = {5, -3, 0};
Point(14) = {5, 0, 0};
Line(11) = {11, 12};
Line(12) = {12, 13};
Line(13) = {13, 14};
Line(14) = {14, 11};
Curve Loop(2) = {11:14};
Plane Surface(2) = {2};

Physical Surface("pad") = {1};
Physical Surface("specimen") = {2};
Physical Curve("pad_face") = {1, 2};
Physical Curve("specimen_face") = {14};

// Cells of 0.02 along the contact zone, growing away from it.
Field[1] = MathEval;
Field[1].F = "0.02 + 0.3 * sqrt(max(0, abs(x) - 0.5)^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
