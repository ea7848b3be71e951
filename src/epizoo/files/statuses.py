"""The words by which a line list says that a row is no case, or not surely one."""

from __future__ import annotations

import re
from collections.abc import Iterable

from epizoo.files.record_words import is_denial, is_negative, is_positive
from epizoo.files.vocabulary import folded

_DOUBT = re.compile(
    r"\b(suspe[ci]|sospe[ct]|verdacht|probab|possib|posib|wahrscheinlich|presum|pending|await|en attente|"
    r"pendiente|ausstehend|inconclusive|doubtful|douteu|dudos|equivocal|unconfirmed|unbestatigt|"
    r"ruled? ?-?out|discard|descart|exclu|esclus|ausgeschlossen|uitgesloten|infirme|ecarte|negati[vfe]|"
    r"reject|denotif|duplicate|false alarm|under investigation|not? (a )?case|non[ -]case|"
    r"(not|non|no|nicht|niet|nao)[ -](confirm|conferm|bestatigt|bevestigd))"
)
_CONFIRMED = re.compile(r"\b(confirm|conferm|bestatigt|bevestigd)")
_ASKS_IF_A_CASE = re.compile(rf"{_CONFIRMED.pattern}|\b(positi[vfe]|infected|result|(is )?case\W*$)")
# A longer cell is a remark, such as `suspected contact with the neighbour's ram`.
_MOST_WORDS = 4


def doubtful_statuses(heading: str, texts: Iterable[str]) -> list[str]:
    """The known words of doubt; any other beside `confirmed` or `positive`; and `no` under `Confirmed`."""
    short = {text: folded(text).replace("_", " ") for text in texts if len(text.split()) <= _MOST_WORDS}
    doubted = {text for text, plain in short.items() if is_negative(text) or _DOUBT.search(plain)}
    sure = {text for text, plain in short.items() if is_positive(text) or _CONFIRMED.search(plain)} - doubted
    asks = bool(_ASKS_IF_A_CASE.search(folded(heading).replace("_", " ")))
    return [
        text for text in short if text in doubted or (sure and text not in sure) or (asks and is_denial(text))
    ]
