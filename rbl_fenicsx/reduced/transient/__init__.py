"""The reduced model of diffusion in time, which takes no time steps."""
