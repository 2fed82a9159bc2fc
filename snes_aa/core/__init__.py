"""What every way of solving shares: points, norms, bounds, stopping, events and protocols."""
