"""Cold starts, each judged by whether its answer is the one that physics gives."""
