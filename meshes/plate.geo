// A plate of 100 x 60 mm, in metres, with a hole and a rectangular insert.
// gmsh -2 plate.geo -format msh41 -o plate.msh
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.1, 0.06};
Disk(2) = {0.03, 0.03, 0, 0.01};
Rectangle(3) = {0.06, 0.03, 0, 0.02, 0.02};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanFragments{Surface{4}; Delete;}{Surface{3}; Delete;}

e = 1e-5;
insert() = Surface In BoundingBox{0.06 - e, 0.03 - e, -e, 0.08 + e, 0.05 + e, e};
steel() = Surface{:};
steel() -= insert();
Physical Surface("steel", 1) = steel();
Physical Surface("insert", 2) = insert();
Physical Curve("hole", 3) = Curve In BoundingBox{0.02 - e, 0.02 - e, -e, 0.04 + e, 0.04 + e, e};
Physical Curve("sink", 4) = Curve In BoundingBox{0.1 - e, -e, -e, 0.1 + e, 0.06 + e, e};

Mesh.MeshSizeMax = 0.003;
