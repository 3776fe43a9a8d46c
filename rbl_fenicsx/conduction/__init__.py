"""−div(σ∇u) = f: its experiments, boundaries and checks."""
