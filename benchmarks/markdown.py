"""Markdown tables, whole or a row at a time."""


def line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def heading(*names: str) -> str:
    return f"{line(*names)}\n{line(*['---'] * len(names))}"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join([heading(*header), *(line(*row) for row in rows), ""])
