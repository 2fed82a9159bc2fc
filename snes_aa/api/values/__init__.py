"""A user's values, of one or several parts, as long vectors."""
