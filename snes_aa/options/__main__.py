"""Print the table for docs/options.md."""

from .text import markdown_table

print(markdown_table())
