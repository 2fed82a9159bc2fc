"""Anderson acceleration on arrays. `history` has all the work on long vectors."""
