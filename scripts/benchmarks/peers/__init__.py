"""What the methods are compared with: textbook Landweber, dolfinx-adjoint, and the last release."""
