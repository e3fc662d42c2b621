// A plate with a hole and a bonded insert, in millimetres.
// Mesh it with: gmsh -2 part.geo

SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 60, 30};
Disk(2) = {18, 14, 0, 7};
Disk(3) = {43, 12, 0, 7};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};

// Fragments make the plate and the insert share their nodes. Without them, the two would not be bonded.
BooleanFragments{Surface{4, 3}; Delete;}{}

e = 1e-3;
insert() = Surface In BoundingBox{36 - e, 5 - e, -e, 50 + e, 19 + e, e};
plate() = Surface{:};
plate() -= insert();

// Gmsh saves only what is in a physical group, so every surface needs one.
Physical Surface("plate", 1) = plate();
Physical Surface("insert", 2) = insert();
Physical Curve("bottom", 1) = Curve In BoundingBox{-e, -e, -e, 60 + e, e, e};
Physical Curve("top", 2) = Curve In BoundingBox{-e, 30 - e, -e, 60 + e, 30 + e, e};
Physical Curve("left", 3) = Curve In BoundingBox{-e, -e, -e, e, 30 + e, e};
Physical Curve("right", 4) = Curve In BoundingBox{60 - e, -e, -e, 60 + e, 30 + e, e};
Physical Curve("hole", 5) = Curve In BoundingBox{11 - e, 7 - e, -e, 25 + e, 21 + e, e};

Mesh.MeshSizeMax = 1.5;
