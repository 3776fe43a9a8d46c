"""Function spaces, coefficients, and the UFL forms that give the affine terms."""
