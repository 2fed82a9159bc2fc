"""The host for F(x) = 0 on NumPy arrays. SciPy does its linear algebra."""
