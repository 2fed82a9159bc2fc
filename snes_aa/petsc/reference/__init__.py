"""The user's own Newton iteration, with none of our rules, as a row of the ladder."""
