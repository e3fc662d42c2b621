// A quarter of a hollow tapered shaft and of its hub, in millimetres. The taper is 1:10 on the diameter.
// Mesh it with: gmsh -3 taper.geo

SetFactory("OpenCASCADE");
L = 16;

Cone(1) = {0, 0, 0, 0, 0, L, 14.6, 15.4, Pi / 2};
Cylinder(2) = {0, 0, 0, 0, 0, L, 8, Pi / 2};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

// With no BooleanFragments, the two parts keep their own faces and nodes.
Cylinder(4) = {0, 0, 0, 0, 0, L, 25, Pi / 2};
Cone(5) = {0, 0, 0, 0, 0, L, 14.6, 15.4, Pi / 2};
BooleanDifference(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};

Physical Volume("shaft") = {3};
Physical Volume("hub") = {6};

// Each face is known by its bounding box: x from low to high, and the same for z.
volumes[] = {3, 6};
For part In {0:1}
  faces[] = Abs(Boundary{Volume{volumes[part]};});
  For i In {0:#faces[] - 1}
    box[] = BoundingBox Surface{faces[i]};
    If (box[5] - box[2] > 1 && Abs(box[3] - 15.4) < 0.3 && Abs(box[4] - 15.4) < 0.3)
      cone[part] = faces[i];
    ElseIf (part == 0 && box[2] > L - 1)
      Physical Surface("shaft_end") = {faces[i]};
    ElseIf (part == 1 && box[5] < 1)
      Physical Surface("hub_foot") = {faces[i]};
    EndIf
  EndFor
EndFor
Physical Surface("cone") = {cone[0]};
Physical Surface("bore") = {cone[1]};

MeshSize{PointsOf{Volume{3};}} = 2.6;
MeshSize{PointsOf{Volume{6};}} = 3.4;
