"""Each way of solving, as a loop on arrays, and the ladder that orders them."""
