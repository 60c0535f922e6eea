"""Lets figures show names in any script, from whichever installed font has their letters."""

import functools
import re
from collections.abc import Iterable

from matplotlib import font_manager
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

_CODE = re.compile(r"\[U\+[0-9A-F]{4,}\]")
_REGULAR = 400  # This is the weight of a font that is neither light nor bold.
_NO_FONT = "[U+...] is a letter that no installed font has. The Noto fonts cover most scripts."


class AnyScriptFigure(Figure):
    """Adds the fonts that its text needs, and leaves Matplotlib's global settings alone."""

    def draw(self, renderer: RendererBase) -> None:
        texts = [text for text in self.findobj(Text) if text.get_visible()]
        for text in texts:
            if needed := _families_for(text.get_text()):
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *needed])))
        heading = self.get_suptitle()
        if _NO_FONT not in heading and any(_CODE.search(text.get_text()) for text in texts):
            self.suptitle(f"{heading}\n{_NO_FONT}".strip(), fontsize="medium")
        super().draw(renderer)


def drawable(text: str) -> str:
    """A letter that no font has is written as its code, so that two names stay apart."""
    return "".join(
        f"[U+{ord(letter):04X}]" if not _in_default_font(letter) and not _family(letter) else letter
        for letter in text
    )


def _families_for(letters: Iterable[str]) -> list[str]:
    families = (_family(letter) for letter in letters if not _in_default_font(letter))
    return [family for family in families if family]


def _in_default_font(letter: str) -> bool:
    if letter == "\n" or (letter.isascii() and letter.isprintable()):
        return True
    return _has(font_manager.findfont(font_manager.FontProperties()), letter)


@functools.cache
def _family(letter: str) -> str | None:
    """A family with this letter. Upright faces of a usual weight come first, and sans-serif."""
    if letter.isascii():  # a control character, for which TeX's fonts hold unrelated signs
        return None

    def oddness(font: font_manager.FontEntry) -> tuple[int, bool, str]:
        weight = font_manager.weight_dict.get(str(font.weight), font.weight)
        return abs(int(weight) - _REGULAR), "Sans" not in font.name, font.name

    upright = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and "LastResort" not in font.name.replace(" ", "")  # only boxes
    ]
    with_letter = (font.name for font in sorted(upright, key=oddness) if _has(font.fname, letter))
    return next(with_letter, None)


def _has(font_file: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(font_file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # Matplotlib's list may hold a font that was since removed.
        return False
