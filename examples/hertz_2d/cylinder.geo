// A quarter of a cylinder of radius 10 mm that touches the origin, in metres.
// Mesh it with: gmsh -2 cylinder.geo

R = 0.01;
Point(1) = {0, 0, 0};
Point(2) = {0, R, 0};
Point(3) = {R, R, 0};
Circle(1) = {1, 2, 3};
Line(2) = {3, 2};
Line(3) = {2, 1};
Curve Loop(1) = {1, 2, 3};
Plane Surface(1) = {1};

Physical Surface("steel") = {1};
Physical Curve("rim") = {1};
Physical Curve("top") = {2};
Physical Curve("axis") = {3};

// Cells of 5 micrometres in the contact zone, growing away from it.
Field[1] = MathEval;
Field[1].F = "5e-6 + 0.2 * max(0, sqrt(x^2 + y^2) - 1.2e-4)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
