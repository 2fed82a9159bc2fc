"""The list of methods that a solve tries in turn, and the wrappers that combine them."""
