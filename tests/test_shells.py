import json
import shutil
import subprocess
import sys

import mslex
import pytest
import shellingham

from edgemarl.shells import command_line

ECHO = "import json, sys; print(json.dumps(sys.argv[1:]))"
WORDS = [
    *("--set", "runs\\my run", "C:\\a b\\", "filewise@1", "@x", "a.py:load@w.pt", "rsu=a,vehicle=b", "capacity=[1, 2]"),
    *(
        'demand="trend"',
        "10%",
        "%PATH%",
        "$HOME",
        "`x`",
        "it's",
        "it\u2019s",
        "a&b;c|d",
        "(x)",
        "*",
        "1e3",
        "007",
        "-1.5",
    ),
]


def test_a_posix_shell_passes_every_word_on():
    line = command_line([sys.executable, "-c", ECHO, *WORDS], "bash")
    assert json.loads(subprocess.check_output(["sh", "-c", line])) == WORDS


@pytest.mark.skipif(not shutil.which("pwsh"), reason="needs PowerShell 7")
@pytest.mark.parametrize(("shell", "passing"), [("pwsh", "Standard"), ("powershell", "Legacy")])
def test_powershell_passes_every_word_on(shell, passing, tmp_path):
    (tmp_path / "echo.py").write_text(ECHO)
    line = command_line([sys.executable, "echo.py", *WORDS], shell)
    (tmp_path / "run.ps1").write_text(f"$PSNativeCommandArgumentPassing = '{passing}'\n& {line}", encoding="utf-8-sig")
    assert json.loads(subprocess.check_output(["pwsh", "-NoProfile", "run.ps1"], cwd=tmp_path)) == WORDS


def test_a_command_for_cmd_splits_into_its_words_again():
    assert mslex.split(command_line(WORDS, "cmd")) == WORDS


@pytest.mark.parametrize(
    ("shell", "expected"),
    [
        ("cmd", r'edgemarl evaluate "runs\my run" --set demand=\^"trend\^"'),
        ("pwsh", r"""edgemarl evaluate 'runs\my run' --set 'demand="trend"'"""),
        ("powershell", r"""edgemarl evaluate 'runs\my run' --set 'demand=\"trend\"'"""),
        ("bash", r"""edgemarl evaluate 'runs\my run' --set 'demand="trend"'"""),
    ],
)
def test_on_windows_a_command_is_written_for_the_shell_that_started_edgemarl(monkeypatch, shell, expected):
    with monkeypatch.context() as patch:
        patch.setattr(shellingham, "detect_shell", lambda: (shell, f"{shell}.exe"))
        patch.setattr(sys, "platform", "win32")
        line = command_line(["edgemarl", "evaluate", "runs\\my run", "--set", 'demand="trend"'])
    assert line == expected
