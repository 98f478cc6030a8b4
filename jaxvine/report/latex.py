"""Any text as LaTeX that compiles with no package."""

import re
import unicodedata


def _pairs(table: str) -> dict[str, str]:
    return {entry[0]: entry[1:] for entry in table.split()}


_MATHEMATICS = _pairs(
    r"""
    ≥\geq ⩾\geq ≧\geq ≤\leq ⩽\leq ≦\leq ≠\neq ≈\approx ∼\sim ≡\equiv ±\pm ∓\mp ×\times ÷\div −-
    ·\cdot •\bullet ∞\infty √\surd →\rightarrow ←\leftarrow ↑\uparrow ↓\downarrow ∆\Delta
    ↔\leftrightarrow °^\circ ′' ″'' †\dagger ‡\ddagger §\mathsection ¶\mathparagraph ⁄/
    ⁰^0 ¹^1 ²^2 ³^3 ⁴^4 ⁵^5 ⁶^6 ⁷^7 ⁸^8 ⁹^9 ⁺^+ ⁻^- ₀_0 ₁_1 ₂_2 ₃_3 ₄_4 ₅_5 ₆_6 ₇_7 ₈_8 ₉_9
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa λ\lambda μ\mu
    ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi χ\chi ψ\psi ω\omega
    Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega
    """
)
_COMMANDS = _pairs(
    r"""
    \textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar
    ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ¡textexclamdown ¿textquestiondown £pounds €texteuro
    ©copyright ®textregistered ™texttrademark ‰textperthousand –textendash —textemdash
    ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright
    """
)
_SPELLINGS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},
    **{character: f"\\{name}{{}}" for character, name in _COMMANDS.items()},
    **{character: f"\\ensuremath{{{name}}}" for character, name in _MATHEMATICS.items()},
    **_pairs("ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX ‐-"),
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0331",
        "`'^~=u.\"rHvdcb",
        strict=True,
    )
)
# What to print for letters that LaTeX's default font encoding lacks.
_NEAREST = _pairs("đd ĐD ðd ÐD þth ÞTh «`` »'' „,,")


def escaped(text: str) -> str:
    """`text`, which has no control character, as it should be typed in a paragraph."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _SPELLINGS or character.isascii():
        return _SPELLINGS.get(character, character)
    parts = unicodedata.normalize("NFKD", character)
    if all(part in _SPELLINGS or part.isascii() for part in parts):
        return escaped(parts)
    letter, marks = parts[0], parts[1:]
    latin = re.fullmatch("[A-Za-z]", letter)
    if latin and marks in _ACCENTS:
        return f"\\{_ACCENTS[marks]}{{{letter}}}"
    # XeTeX and LuaTeX take any character. pdfTeX would stop, so it gets a stand-in.
    other = letter if latin else _NEAREST.get(character, f"[U+{ord(character):04X}]")
    return f"{{\\ifdefined\\Umathchar {character}\\else {other}\\fi}}"
