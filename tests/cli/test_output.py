from edgemarl.cli.output import console, table


def test_a_wide_row_stays_on_one_line_in_a_pipe(capsys):
    text = " ".join(["word"] * 200)
    rows = table("text", numeric=("score",))
    rows.add_row(text, "0.5")
    console().print(rows)
    _, _, line = capsys.readouterr().out.splitlines()
    assert line.split("  ")[0] == text
    assert len(line) < len(text) + 20
