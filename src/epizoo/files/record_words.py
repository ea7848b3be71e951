"""The words in a flock's records: why an animal left, its genotype and its test. Each is accounted for."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats
from epizoo.files.cells import quoted
from epizoo.files.genotypes import PRP_ALLELES, from_codons, is_by_codon, split_genotype
from epizoo.files.tables import Table
from epizoo.files.vocabulary import folded, tokens, word_key, words
from epizoo.spelling import spelt

UNKNOWN = "unknown"
STILL_THERE = words(
    "alive, live, living, present, censored, survived, still alive, in flock, on farm, in herd, active, "
    "current, vivant, vivante, en vie, présente, lebt, lebend, im bestand, vivo, viva, presente, levend, "
    "aanwezig, end of study, end of follow up, end of records, retained, kept"
)
_GONE = words(
    "sold, dead, died, death, culled, cull, slaughtered, killed, lost, vendu, mort, réforme, verkauft, tot, "
    "verendet, geschlachtet, vendido, muerto, venduto, morto, verkocht, dood, geslacht"
)
_SCRAPIE = words("scrapie, tremblante, traberkrankheit, tembladera, prurigo lumbar")
_FOR_SCRAPIE = words("tse, est, prion")
# Beside the name of the disease, these leave it a case, and those make it none.
_CONFIRMING = words(
    "confirmed, confirmé, confirmée, bestätigt, confirmado, confermato, bevestigd, clinical, clinique, "
    "klinisch, clínico, clinica, classical, classique, positive, pos, positif, positiv, positivo, case, "
    "cas, died, dead, death, of, from, with, due, to, lab"
)
_DENYING = words(
    "not, no, non, negative, neg, négatif, negativ, negativo, free, excluded, nicht, kein, geen, niet"
)
_NOTHING_KNOWN = words(
    "unknown, unk, nd, na, none, not done, untested, not tested, untyped, not typed, no result, no sample, "
    "failed, fail, pending, inconclusive, unsuitable, doubtful, retest, invalid, zzzz, zzzz/zzzz, inconnu, "
    "non testé, douteux, unbekannt, desconocido, sconosciuto, onbekend, desconhecido"
)
_POSITIVE = words(
    "positive, pos, 1, true, yes, y, p, detected, reactive, positif, positiv, positivo, positief, oui, ja, "
    "si, sim"
)
_NEGATIVE = words(
    "negative, neg, 0, false, no, n, not detected, undetected, non reactive, négatif, negativ, negativo, "
    "negatief, non, nein, nee, não, non détecté, nicht nachgewiesen, no detectado, non rilevato, "
    "niet aangetoond"
)
_ANSWERS = words("0, false, no, n, non, nein, nee, não, 1, true, yes, y, p, oui, ja, si, sim")
# The risk groups of the national schemes, each of which holds several genotypes.
_RISK_GROUP = re.compile(r"(type|typ|group|groupe|gruppe|nsp|r|g) ?[1-5]")


def is_denial(text: str) -> bool:
    return word_key(text) in _NEGATIVE


def is_negative(text: str) -> bool:
    """Whether it is a negative result, and not just a `no` or a 0."""
    return text.casefold() == "-ve" or word_key(text) in _NEGATIVE - _ANSWERS


def is_positive(text: str) -> bool:
    """Likewise."""
    return text.casefold() == "+ve" or word_key(text) in _POSITIVE - _ANSWERS


def living_words(reasons: NDArray[np.str_], has_exit: np.ndarray) -> set[str]:
    """The reasons that mark the living: the usual words, and any other with which nobody has an exit."""
    counts = Counter(reasons.tolist())
    unusual = {text for text in counts if counts[text] > 1 and not has_exit[reasons == text].any()}
    return {text for text in counts if word_key(text) in STILL_THERE} | {
        text for text in unusual if text and not _parts(text) & (_GONE | _SCRAPIE)
    }


def case_words(table: Table, reasons: Iterable[str], case: str) -> set[str]:
    """The reasons that mark a case. A list that semicolons part is taken as it stands."""
    named, reasons = words(case.replace(",", " ").replace(";", ",")) - {""}, set(reasons)
    if ";" in case:
        return {text for text in reasons if word_key(text) in named}
    wanted = [{name} for name in _SCRAPIE] if named <= _SCRAPIE else [_parts(case)]
    beside = {
        text: _parts(text) - parts for text in reasons for parts in wanted if parts and parts <= _parts(text)
    }
    cases = {text for text in reasons if word_key(text) in named} | {
        t for t, rest in beside.items() if rest <= _CONFIRMING
    }
    if unclear := sorted(text for text, rest in beside.items() if text not in cases and not rest & _DENYING):
        with_them, without = (
            ";".join(each) + ";" for each in (sorted({*cases, *unclear}), sorted(cases) or [case])
        )
        raise table.error(
            None,
            "reason",
            f"these reasons hold '{case}', and may or may not be cases: {', '.join(map(repr, unclear))}. "
            f"List all that are, as in {spelt('case', with_them)} or {spelt('case', without)}",
        )
    doubtful = [
        text
        for text in sorted(reasons - beside.keys() - cases)
        if any(_resembles(word_key(text), name) for name in named)
        or (named <= _SCRAPIE and word_key(text) in _FOR_SCRAPIE)
    ]
    listed = spelt("case", ";".join(sorted({*cases, *doubtful})) + ";")
    for text in doubtful:
        table.account.warn(f"the reason {text!r} counts as culling. If it marks a case, give {listed}")
    return cases


def _resembles(key: str, name: str) -> bool:
    """As a slip of the pen does, or an abbreviation."""
    return len(key) > 2 and (
        name.startswith(key) or bool(difflib.get_close_matches(key, [name], cutoff=0.75))
    )


def _parts(text: str) -> set[str]:
    return set(tokens(text))


def read_genotypes(table: Table) -> NDArray[np.str_]:
    if not table.has("genotype"):
        return np.full(len(table), UNKNOWN)
    texts = table.texts("genotype")
    spellings = [text for text in dict.fromkeys(texts) if text]
    pairs = [split_genotype(text) for text in spellings if not is_by_codon(text)]
    # Words can be cut in two as well. Their halves, unlike alleles, do not come back in other genotypes.
    seen = Counter(allele for pair in pairs for allele in pair or ())
    alleles = {*PRP_ALLELES, *(allele for allele, count in seen.items() if count > 1)}
    read = {text: _genotype(table, texts.index(text), text, alleles, seen) for text in spellings}
    table.take("genotype", "the genotype")
    table.account.words[str(table.find("genotype"))] = read
    if unread := [
        text for text in read if read[text] == UNKNOWN and word_key(text) not in {*_NOTHING_KNOWN, ""}
    ]:
        table.account.warn(
            f"these genotypes are not two alleles, and count as unknown: {', '.join(map(repr, unread))}"
        )
    if short := [text for text in read if is_by_codon(text) and len(word_key(text)) == 4]:
        table.account.warn(
            f"{short[0]!r} is read codon by codon as {read[short[0]]}, "
            f"though without codon 154 AHQ cannot be told from ARQ"
        )
    genotypes = np.array([read[text] if text else UNKNOWN for text in texts])
    _warn_of_odd_alleles(table, genotypes)
    return genotypes


def _warn_of_odd_alleles(table: Table, genotypes: NDArray[np.str_]) -> None:
    alleles = {allele for name in set(genotypes.tolist()) - {UNKNOWN} for allele in name.split("/")}
    odd = alleles - set(PRP_ALLELES)
    for allele in sorted(odd) if len(alleles - odd) > 1 else ():
        rows = table.listed(np.array([allele in name.split("/") for name in genotypes]))
        table.account.warn(
            f"{allele!r}, in {rows}, is none of the usual alleles of PrP, and counts as one of its own. "
            "If it is a slip, correct it"
        )


def _genotype(table: Table, index: int, text: str, alleles: Collection[str], seen: Collection[str]) -> str:
    if word_key(text) in _NOTHING_KNOWN or "?" in text or _RISK_GROUP.fullmatch(folded(text)):
        return UNKNOWN
    pair = from_codons(text) if is_by_codon(text) else split_genotype(text, seen)
    if pair and (re.search(r"[^\w\s]|_", text) or set(pair) & set(alleles)):
        return "/".join(pair)
    if re.fullmatch(r"[^\W\d_]{2,}( \w+)+|[^\W\d_]{5,}", text) and not is_by_codon(text):
        return UNKNOWN
    cause = f"{quoted(text)} is not two alleles, such as ARQ/VRQ; leave it blank if the genotype is unknown"
    raise table.error(index, "genotype", cause)


def read_tests(table: Table, column: str = "test", role: str = "the test after death") -> Floats:
    """1, 0, or NaN where there was no test."""
    if not table.has(column):
        return np.full(len(table), np.nan)
    texts = table.texts(column, blank_only=True)
    # A dash means a negative test only beside a plus; beside words it means that there was none.
    read = {"+": 1.0, "+ve": 1.0, "-ve": 0.0, "-": 0.0 if "+" in texts else np.nan}
    for text in (text for text in dict.fromkeys(texts) if text and text not in read):
        key = word_key(text)
        if text.casefold() not in read and key not in _POSITIVE | _NEGATIVE | _NOTHING_KNOWN | {""}:
            cause = f"{quoted(text)} is neither positive nor negative; leave it blank if there was no test"
            raise table.error(texts.index(text), column, cause)
        read[text] = read.get(
            text.casefold(), 1.0 if key in _POSITIVE else 0.0 if key in _NEGATIVE else np.nan
        )
    table.take(column, role)
    table.account.words[str(table.find(column))] = {
        text: {1.0: "positive", 0.0: "negative"}.get(read[text], "no test")
        for text in dict.fromkeys(texts)
        if text
    }
    return np.array([read[text] if text else np.nan for text in texts])
