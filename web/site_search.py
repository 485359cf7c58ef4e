"""A Sphinx extension that lets a search without accents find words that have them."""

import unicodedata

from sphinx.application import Sphinx
from sphinx.search.en import SearchEnglish


def without_accents(word: str) -> str:
    letters = unicodedata.normalize("NFD", word)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class EitherSpelling(SearchEnglish):
    """Enters "Cramér" in the index as written, and also as "Cramer"."""

    def split(self, input: str) -> list[str]:
        words = super().split(input)
        return words + [without_accents(word) for word in words if not word.isascii()]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_search_language(EitherSpelling)
    return {"parallel_read_safe": True}
