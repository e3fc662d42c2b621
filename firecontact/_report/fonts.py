"""Makes the user's names readable on a picture, in scripts that Matplotlib's own font lacks."""

import re
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

# Without a font, so many letters of a name are spelled as code points. More would run over the next label.
_MOST_CODE_POINTS = 3
_ADVICE = "No installed font has the letters shown as U+…. For Chinese, Japanese and Korean, install Noto Sans CJK."


def make_readable(figure: Figure) -> None:
    """Give each text the installed fonts that it needs. Letters that none has become their Unicode code points."""
    default = font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    texts = {
        text: {letter for letter in text.get_text() if ord(letter) not in default} - {"\n"}
        for text in figure.findobj(Text)
    }
    families, lacking = _fonts_with(set().union(*texts.values()))
    for text, letters in texts.items():
        if letters - lacking:
            # Few such fonts have a bold face, and Matplotlib would complain of that.
            text.set(fontfamily=[*text.get_fontfamily(), *families], fontweight="normal")
        if letters & lacking:
            text.set_text(re.sub(f"[{re.escape(''.join(lacking))}]+", _code_points, text.get_text()))
    if lacking:
        figure.text(0.995, 0.002, _ADVICE, size=6, ha="right", va="bottom", color="0.35")


def _fonts_with(letters: set[str]) -> tuple[list[str], set[str]]:
    """Return installed font families that have some of the letters, and the letters that none has."""
    families: list[str] = []
    if not letters:
        return families, letters
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and would miss one that the user has just installed.
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    # "Last Resort" has a box for every letter.
    regular = (entry for entry in manager.ttflist if entry.style == "normal" and entry.weight in (400, "normal"))
    paths = {entry.name: entry.fname for entry in regular if not entry.name.startswith("Last Resort")}
    for name in sorted(paths, key=lambda name: ("Sans" not in name, name)):
        with suppress(OSError, RuntimeError):
            known = font_manager.get_font(paths[name]).get_charmap()
            if found := {letter for letter in letters if ord(letter) in known}:
                families, letters = [*families, name], letters - found
        if not letters:
            break
    return families, letters


def _code_points(letters: re.Match[str]) -> str:
    shown = " ".join(f"U+{ord(letter):04X}" for letter in letters[0][:_MOST_CODE_POINTS])
    return f"<{shown}{'…' * (len(letters[0]) > _MOST_CODE_POINTS)}>"
