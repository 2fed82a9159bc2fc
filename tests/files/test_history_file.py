"""The history file, as we write it and as spreadsheets save it again."""

import pytest

from snes_aa import Record, read_history

HEADER = (
    "iteration,residual_norm,depth,effective_depth,gain,beta,condition,phase,event,solve,format"
)
ROWS = ["0,1234.5,0,0,1.0,1.0,1.0,start,,0,1", '1000,2.5e-07,2,1,0.5,1.0,7.0,anderson,"a; b",0,1']
TEXT = "\n".join([HEADER, *ROWS, ""])
RECORDS = [
    Record(0, 1234.5, phase="start"),
    Record(1000, 2.5e-7, 2, 1, 0.5, 1.0, 7.0, "anderson", "a; b"),
]
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")

SAVED_AGAIN = {
    "as written": TEXT,
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "grouped, with decimal commas": EUROPEAN.replace("1234", "1.234").replace("1000", "1.000"),
    "grouped": TEXT.replace("1234.5", '"1,234.5"').replace("1000", '"1,000"'),
    "tabs": TEXT.replace(",", "\t"),
    "empty rows": TEXT.replace("\n", "\r\n,,,,,,,,,,\r\n\r\n"),
    "integers as reals": TEXT.replace(",0,1\n", ",0.0,1.0\n").replace(",2,1,", ",2.00,1E+00,"),
    "other header": TEXT.replace(HEADER, HEADER.replace("_", " ").replace(",", " , ").title()),
    "title": "Convergence, run 3\nsep=,\n" + TEXT,
    "old line ends": TEXT.replace("\n", "\r"),
    "a column of notes": TEXT.replace("format", "format,my notes").replace(",1\n", ",1,fine\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_a_history_of_format_1_opens(tmp_path, form, encoding):
    (tmp_path / "h.csv").write_bytes(SAVED_AGAIN[form].encode(encoding))
    assert read_history(tmp_path / "h.csv") == [RECORDS]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("0.5,", "half,"), "line 3, column gain: 'half'"),
        (TEXT.replace(",2,1,", ",2.5,1,"), "line 3, column depth: '2.5' is not a whole number"),
        (TEXT.replace("1234.5", ""), "line 2, column residual_norm"),
        (TEXT.replace("1234.5", "1234,5"), "line 2, column 12"),
        (TEXT[:-12], "line 3, column event"),
        (EUROPEAN.replace("7,0", "7.0"), "line 3, column condition"),
        (TEXT.replace("gain", "theta"), "line 1 lacks the column gain"),
        (TEXT.replace("gain", "beta"), "line 1 has the column beta twice"),
        (TEXT.replace(",0,1\n", ",0,2\n"), "line 2 has format 2"),
        ("", "no line names its columns"),
    ],
)
def test_anything_else_is_named_by_line_and_column(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_history(tmp_path / "h.csv")
