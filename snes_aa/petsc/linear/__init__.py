"""A SNES's Jacobian and KSP, as the operators that the methods solve with."""
