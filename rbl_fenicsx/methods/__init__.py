"""Landweber, RBL and Gauss–Newton, with their steps, stopping rules and penalties.

Nothing here knows DOLFINx, touches a file or prints. The PDE is reached through `protocol.Model`.
"""
