// A round tank of radius 0.15 m with 16 electrodes, numbered anticlockwise from the top.
// gmsh -2 tank.geo -format msh41 -o tank.msh
radius = 0.15;
count = 16;
width = 0.025;

Point(1) = {0, 0, 0};
For k In {1 : count}
  middle = Pi / 2 + 2 * Pi * (k - 1) / count;
  For side In {0 : 1}
    angle = middle + (side - 0.5) * width / radius;
    Point(2 * k + side) = {radius * Cos(angle), radius * Sin(angle), 0};
  EndFor
EndFor
For k In {1 : count}
  Circle(2 * k - 1) = {2 * k, 1, 2 * k + 1};
  Circle(2 * k) = {2 * k + 1, 1, 2 * (k % count) + 2};
  Physical Curve(Sprintf("e%g", k), k) = {2 * k - 1};
EndFor
Curve Loop(1) = {1 : 2 * count};
Plane Surface(1) = {1};
Physical Surface("water", 100) = {1};

// The current crowds at the electrodes' edges, so the cells are smallest at the wall.
Field[1] = MathEval;
Field[1].F = Sprintf("0.013 - 0.007 * ((x^2 + y^2) / %g)^2", radius^2);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
