// A block of 40 x 30 x 20 mm, in metres, with a bore through it and a round core inside.
// gmsh -3 block.geo -format msh41 -o block.msh
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.04, 0.03, 0.02};
Cylinder(2) = {0.01, 0.015, 0, 0, 0, 0.02, 0.004};
Sphere(3) = {0.027, 0.015, 0.01, 0.007};
BooleanDifference(4) = {Volume{1}; Delete;}{Volume{2}; Delete;};
BooleanFragments{Volume{4}; Delete;}{Volume{3}; Delete;}

e = 1e-5;
core() = Volume In BoundingBox{0.02 - e, 0.008 - e, 0.003 - e, 0.034 + e, 0.022 + e, 0.017 + e};
body() = Volume{:};
body() -= core();
Physical Volume("body", 1) = body();
Physical Volume("core", 2) = core();
Physical Surface("bore", 3) = Surface In BoundingBox{0.006 - e, 0.011 - e, -e, 0.014 + e, 0.019 + e, 0.02 + e};
Physical Surface("base", 4) = Surface In BoundingBox{-e, -e, -e, 0.04 + e, 0.03 + e, e};

Mesh.MeshSizeMax = 0.0028;
