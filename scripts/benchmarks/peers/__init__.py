"""What the methods are compared with: textbook Landweber and dolfinx-adjoint."""
