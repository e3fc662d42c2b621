// An eighth of a ball of radius 10 mm that touches the origin, in metres.
// Mesh it with: gmsh -3 ball.geo

R = 0.01;
Point(1) = {0, 0, 0};
Point(2) = {0, 0, R};
Point(3) = {R, 0, R};
Point(4) = {0, R, R};
Circle(1) = {1, 2, 3};
Circle(2) = {3, 2, 4};
Circle(3) = {4, 2, 1};
Line(4) = {2, 1};
Line(5) = {2, 3};
Line(6) = {2, 4};
Curve Loop(1) = {1, 2, 3};
Surface(1) = {1} In Sphere {2};
Curve Loop(2) = {5, 2, -6};
Plane Surface(2) = {2};
Curve Loop(3) = {6, 3, -4};
Plane Surface(3) = {3};
Curve Loop(4) = {4, 1, -5};
Plane Surface(4) = {4};
Surface Loop(1) = {1, 2, 3, 4};
Volume(1) = {1};

Physical Volume("steel") = {1};
Physical Surface("rim") = {1};
Physical Surface("top") = {2};
Physical Surface("x0") = {3};
Physical Surface("y0") = {4};

// Cells of 20 micrometres in the contact zone, growing away from it.
Field[1] = MathEval;
Field[1].F = "min(2e-3, 2e-5 + 0.4 * max(0, sqrt(x^2 + y^2 + z^2) - 1.15e-4))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
