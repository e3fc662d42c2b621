// The section of a rubber seal with a round nose and a bonded steel insert, in millimetres.
// Mesh it with: gmsh -2 seal.geo

h = 0.3;
Point(1) = {0, -4, 0, h};
Point(2) = {6, -4, 0, h};
Point(3) = {6, 0, 0, h};
Point(4) = {10, 0, 0, h / 5};
Point(5) = {6, 4, 0, h};
Point(6) = {0, 4, 0, h};
Line(1) = {1, 2};
Circle(2) = {2, 3, 4};
Circle(3) = {4, 3, 5};
Line(4) = {5, 6};
Line(5) = {6, 1};

Point(7) = {2, -1, 0, h};
Point(8) = {6.5, -1, 0, h / 2};
Point(9) = {6.5, 0, 0, h};
Point(10) = {7.5, 0, 0, h / 2};
Point(11) = {6.5, 1, 0, h / 2};
Point(12) = {2, 1, 0, h};
Line(6) = {7, 8};
Circle(7) = {8, 9, 10};
Circle(8) = {10, 9, 11};
Line(9) = {11, 12};
Line(10) = {12, 7};

Curve Loop(1) = {1:5};
Curve Loop(2) = {6:10};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};

Physical Surface("rubber") = {1};
Physical Surface("steel") = {2};
Physical Curve("base") = {5};
Physical Curve("nose") = {2, 3};
