"""What users call: the SNES type, fixed_point, Stepper, continuation and check_stability."""
