"""Plain Unicode text for pdflatex, with no package needed."""

import itertools
import re
import unicodedata

from simstudy.render.layout import plain

_TEXT = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": r"\`{}",
    "[": "{[}",
    "]": "{]}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "…": r"\dots{}",
    "½": "1/2",
    "\u00a0": "~",
}
_COMMANDS = (
    "~sim ∼sim ±pm ×times ·cdot ÷div ≤le ≥ge ≠ne ≈approx ≡equiv ∞infty √surd ∑Sigma ∏Pi ∫int ∂partial ∇nabla "
    "∈in ∉notin →to ←leftarrow ⇒Rightarrow †dagger ‡ddagger ℓell ∝propto ⊤top ‖Vert °circ ∗ast µmu "
    "εvarepsilon ϵepsilon φphi ϕvarphi ϑvartheta ςvarsigma λlambda ΛLambda"
)
_GREEK = "alpha beta gamma delta zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon chi psi omega"
_CAPITALS = "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"
_MATH = (
    {unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"\\{name} " for name in _GREEK.split()}
    | {unicodedata.lookup(f"GREEK CAPITAL LETTER {name}"): f"\\{name} " for name in _CAPITALS.split()}
    | {each[0]: f"{{\\{each[1:]}}}" for each in _COMMANDS.split()}
    | {"∛": r"{\sqrt[3]{}}", "∜": r"{\sqrt[4]{}}"}
    | {"<": "{<}", ">": "{>}", "|": "|", "−": "{-}", "′": "{}'", "*": "{*}", "ο": "o"}
)
_MATH_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
_TEXT_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LETTERS = {
    "ß": "ss",
    "ø": "o",
    "Ø": "O",
    "æ": "ae",
    "Æ": "AE",
    "œ": "oe",
    "ł": "l",
    "Ł": "L",
    "ı": "i",
    "§": "S",
}
_BARE_SCRIPT = re.compile(r"(?<=[a-z]) \{\}(?=[_^])")
_MINUS = re.compile(r"(?<![^\s(\[])-(?=[\d∞])")
_CLUSTER = re.compile(r".[\u0300-\u036f]*")


def escape(text: str) -> str:
    """The text in LaTeX. A character that pdflatex cannot set shows as its code point."""
    text = _MINUS.sub("−", text)
    clusters = _CLUSTER.findall(unicodedata.normalize("NFD", plain(text)).replace("=\u0338", "≠"))
    pieces = []
    for script, run in itertools.groupby(clusters, key=_script):
        if script:
            inner = unicodedata.normalize("NFKC", "".join(each[0] for each in run))
            pieces.append((True, f"{{}}{script}{{{''.join(_MATH.get(c, c if c.isascii() else '?') for c in inner)}}}"))
        else:
            pieces += map(_piece, run)
    joined = []
    for math, group in itertools.groupby(pieces, key=lambda piece: piece[0]):
        content = "".join(piece for _, piece in group)
        joined.append(f"${_BARE_SCRIPT.sub('', content)}$" if math else content)
    return "".join(joined)


def _script(cluster: str) -> str:
    kind = unicodedata.decomposition(cluster[0]).partition(" ")[0]
    return {"<sub>": "_", "<super>": "^"}.get(kind, "")


def _piece(cluster: str) -> tuple[bool, str]:
    """Whether a character with its accents is mathematics, and its LaTeX."""
    base, accents = cluster[0], cluster[1:]
    if base in _MATH:
        text = _MATH[base]
        for accent in accents:
            text = f"\\{_MATH_ACCENTS[accent]}{{{text}}}" if accent in _MATH_ACCENTS else text
        return True, text
    if base in _LETTERS:
        return False, f"\\{_LETTERS[base]}{{}}"
    if base in _TEXT or not base.isascii():
        simpler = unicodedata.normalize("NFKC", base)
        return False, _TEXT.get(base) or (escape(simpler) if simpler != base else f"{{[}}U+{ord(base):04X}{{]}}")
    for accent in accents:
        base = f"\\{_TEXT_ACCENTS[accent]}{{{base}}}" if accent in _TEXT_ACCENTS else base
    return False, base
