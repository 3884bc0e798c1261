"""Writes users' text so that LaTeX prints it, and obeys none of it."""

import unicodedata

# Braces keep a bracket or a star from being read as an argument of the command before it, and break ligatures.
_SPECIAL = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "'": r"\textquotesingle{}",
        "`": r"\textasciigrave{}",
        "-": "-{}",
        ",": ",{}",
    }
)
# pdfLaTeX has these in every font encoding, and reads them as UTF-8.
_LETTERS = "ßæÆøØœŒłŁ\N{EN DASH}\N{EM DASH}\N{MULTIPLICATION SIGN}±°"
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_MATHEMATICS = {
    unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"): f"$\\{name}$"
    for case, names in (("SMALL", _GREEK), ("CAPITAL", _CAPITAL_GREEK))
    for name in names.split()
}


def escaped(text: str) -> str:
    """Return LaTeX that prints `text` on one line. It needs no package."""
    return "".join(map(_character, " ".join(unicodedata.normalize("NFC", text).split())))


def _character(character: str) -> str:
    if known := _SPECIAL.get(character) or _MATHEMATICS.get(character):
        return known
    if not character.isprintable():
        return f"{{[U+{ord(character):04X}]}}"
    if character.isascii() or character in _LETTERS:
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX would stop at it, so it prints the code point.
    return rf"\ifdefined\Umathcode {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"
