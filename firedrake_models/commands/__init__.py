"""The command line: its flags, output files, plots, and the paper's experiments."""
