"""Each way of solving, as a loop on arrays with its textbook form in its docstring."""
