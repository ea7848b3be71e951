"""The usual names of columns, in English, French, German, Spanish, Italian, Dutch and Portuguese."""

from __future__ import annotations

import re
import unicodedata


def folded(text: str) -> str:
    """Lower case, with single spaces and plain hyphens, and without accents."""
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    return " ".join(text.casefold().split())


def word_key(text: str) -> str:
    """The letters and digits of `text`, folded."""
    return re.sub(r"[\W_]+", "", folded(text))


def tokens(text: str) -> list[str]:
    """The words of `text`, folded."""
    return re.findall(r"[^\W_]+", folded(text))


def words(listed: str) -> frozenset[str]:
    """The keys of words that commas part."""
    return frozenset(map(word_key, listed.split(",")))


_SYNONYMS = {
    "date": "datum, fecha, data",
    "time": "temps, zeit, tiempo, tempo, tijd",
    "year": "yr, année, an, jahr, año, anno, jaar, iso year, epi year",
    "quarter": "qtr, trimestre, quartal, kwartaal",
    "season": "saison, jahreszeit, estación, stagione, seizoen, estação",
    "month": "mois, monat, mes, mese, maand",
    "week": "wk, week no, week number, iso week, epi week, semaine, woche, kw, kalenderwoche, semana, "
    "settimana",
    "day": "jour, tag, día, giorno, dag",
    "age": "age class, age group, alter, edad, età, leeftijd, idade, classe d'âge, altersklasse",
    "cohort": "birth cohort, birth year, year of birth, cohorte, jahrgang, coorte",
    "id": "tag, ear tag, tag no, tag number, animal, animal id, eid, identifier, numéro, boucle, ohrmarke, "
    "tier, crotal, identificación, marca, matricola, oormerk, levensnummer, brinco",
    "genotype": "prp, prp genotype, prnp, genotyp, genotipo",
    "birth": "dob, born, date of birth, birth date, date born, naissance, date de naissance, né le, geburt, "
    "geburtsdatum, geboren, nacimiento, fecha de nacimiento, nascita, data di nascita, geboorte, "
    "geboortedatum, nascimento, data de nascimento",
    "entry": "entry date, date in, date of entry, arrival, purchased, date of purchase, entrée, "
    "date d'entrée, zugang, zugangsdatum, entrada, fecha de alta, fecha de entrada, ingresso, "
    "data di ingresso, aanvoer, aanvoerdatum, data de entrada",
    "exit": "exit date, date of exit, date out, date left, left, dod, died, death, date of death, "
    "death date, disposal date, cull date, sortie, date de sortie, date de mort, abgang, abgangsdatum, "
    "todesdatum, salida, baja, fecha de baja, fecha de salida, uscita, data di uscita, afvoer, afvoerdatum, "
    "saída, data de saída",
    "reason": "fate, cause, status, outcome, exit reason, reason for exit, cause of death, cull reason, "
    "motif, cause de sortie, motif de sortie, grund, abgangsgrund, ursache, motivo, causa, causa de baja, "
    "reden, afvoerreden, oorzaak",
    "test": "test result, result, pm result, post mortem, résultat, befund, ergebnis, resultado, risultato, "
    "esito, uitslag",
    "dam": "dam id, dam tag, mother, mother id, mère, mutter, madre, moeder, mãe",
    "live_test": "live test result, biopsy, biopsy result, ante mortem, ante mortem test",
    "live_test_date": "date of live test, biopsy date, date of biopsy, ante mortem date",
    "entry_age": "age at entry, age in",
    "exit_age": "age at exit, age at death, age out",
}
SYNONYMS = {name: words(listed) for name, listed in _SYNONYMS.items()}
# Names that count only where a table has none of those above, so that they never compete with one.
_RARER = {
    "id": "case id, case ref, case reference, record id, sheep id, ewe id, cow id, tag id, animal no, "
    "n° animal, no animal, numéro animal, ear tag no, ear tag number, n° boucle, tiernummer, fall id, id "
    "cas, id caso",
    "genotype": "génotype prnp, prp genotyp, genotipo prp, scrapie genotype",
    "birth": "geb, gebdatum, gebdat, né, née, nacido, nato, nascido, naiss, nac",
    "entry": "date on, moved on, on farm, entered, arrived, bought, purchase, joined, entré, achat, alta, "
    "zukauf, zukaufsdatum",
    "exit": "date off, moved off, off farm, leaving, departure, disposal, removal, removed, sorti, "
    "abgegangen",
    "reason": "reason for leaving, reason left, reason off, reason out, reason for disposal, "
    "reason for removal, reason for culling, raison, raison de sortie, abgang grund, abgangsursache, "
    "abgangsart, motivo de baja, motivo de salida, causa de salida, motivo di uscita, causa di uscita, "
    "motivo de saída, reden van afvoer",
    "test": "résultat du test, testergebnis, test ergebnis, resultado de la prueba, resultado del test, "
    "esito del test, testuitslag, resultado do teste, lab result, post mortem result, tse result, tse test, "
    "scrapie test",
}
PHRASES = {name: f"{name}, {listed}, {_RARER.get(name, name)}" for name, listed in _SYNONYMS.items()}
# Our names for the columns that tell when a row stands.
TIMES = ("time", "t", "date", "year", "season", "quarter", "month", "week", "day")
# The words for `number`, and the units of a count.
COUNTS = words("n, no, nr, nb, num, number, count, head, animals, nombre, anzahl, zahl, número, aantal")
# The dates of one way of leaving a flock. Records may have several.
WAY_OUT_PHRASES = (
    "dod, died, death, date of death, death date, date died, date de mort, date de décès, todesdatum, "
    "verendet am, fecha de muerte, data di morte, sterftedatum, sterfdatum, data de morte, data da morte, "
    "sold, sale, date sold, sold date, sold on, sale date, date of sale, vente, date de vente, vendu le, "
    "verkauf, verkaufsdatum, verkauft am, venta, fecha de venta, vendita, data di vendita, verkoop, "
    "verkoopdatum, venda, data de venda, data da venda, culled, cull date, date culled, date of cull, "
    "date de réforme, slaughtered, slaughter date, date slaughtered, date of slaughter, date d'abattage, "
    "schlachtdatum, fecha de sacrificio, data di macellazione, slachtdatum, data de abate"
)
WAYS_OUT = words(WAY_OUT_PHRASES)

UNIT_DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0}
_UNITS = {
    "year": words(
        "y, yr, yrs, year, years, an, ans, années, jahr, jahre, jahren, años, anni, jaar, jaren, anos"
    ),
    "month": words("m, mo, mos, mth, mths, month, months, mois, monate, monaten, meses, mesi, maanden"),
    "week": words("w, wk, wks, week, weeks, semaines, wochen, semanas, settimane, weken"),
    "day": words("d, day, days, jours, tage, tagen, días, giorni, dagen"),
}


def days_in(unit: str) -> float | None:
    return next((UNIT_DAYS[name] for name, known in _UNITS.items() if word_key(unit) in known), None)


def unit_in(name: str) -> float | None:
    """The days in the unit of time that a column's name holds, as in `age_months` or `Age (days)`."""
    found = (days_in(word) for word in tokens(name) if len(word) > 2)
    return next(filter(None, found), None)
