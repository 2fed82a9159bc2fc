"""What runs every solve, whatever its host: it counts, tests, reports and saves."""
