// The small meshes beside this file. "shape" is 0 for a disc and 1 for a cube; see README.md.
SetFactory("OpenCASCADE");
DefineConstant[shape = 0, boxes = 0];
If (shape == 0)
  Disk(1) = {0, 0, 0, 1};
  Physical Surface("disc", 1) = {1};
  Physical Surface(7) = {1};
  Physical Curve("rim", 2) = {1};
  Physical Curve("rim again", 3) = {1};
  Mesh.MeshSizeMax = 0.4;
Else
  Box(1) = {0, 0, 0, 1, 1, 1};
  Physical Volume("cube", 1) = {1};
  Physical Surface("lid", 2) = {6};
  Transfinite Curve{:} = 3;
  Transfinite Surface{:};
  Transfinite Volume{1};
EndIf
Mesh.RecombineAll = boxes;
