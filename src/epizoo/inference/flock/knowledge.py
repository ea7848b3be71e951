"""What a user knows besides the records: how good the tests are, and how long incubation lasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from epizoo.errors import InputError
from epizoo.files.genotypes import from_codons, is_by_codon, split_genotype
from epizoo.language.changes import length_in
from epizoo.spelling import spelt, spelt_entry

# A time that is given as one number is taken to be right within this factor.
_SINGLE_VALUE = 1.05
# In years. Outside these limits a mean incubation is most likely in another unit.
_SHORTEST, _LONGEST = 0.1, 15
TYPICAL_GENOTYPE = "typical"

Years = float | str
Incubation = Years | tuple[Years, Years]


@dataclass(frozen=True)
class Accuracy:
    sensitivity: float = 1.0
    specificity: float = 1.0
    is_stated: bool = False

    @classmethod
    def read(cls, prefix: str, sensitivity: object, specificity: object) -> Accuracy:
        names = [f"{prefix}sensitivity", f"{prefix}specificity"]
        shares = []
        for name, given in zip(names, (sensitivity, specificity), strict=True):
            value = 1.0 if given is None else given
            if not (isinstance(value, Real) and 0 < float(value) <= 1):
                raise InputError(f"{spelt(name)} must be above 0 and at most 1, such as 0.95, not {value!r}")
            shares.append(float(value))
        if sum(shares) <= 1:
            raise InputError(
                f"{' and '.join(map(spelt, names))} must add up to more than 1, or the test is no better "
                "than chance"
            )
        return cls(shares[0], shares[1], sensitivity is not None or specificity is not None)


@dataclass(frozen=True)
class Knowledge:
    """`incubation` has a 95% range of the mean, in years, for genotypes as the user wrote them or
    for the typical one."""

    post_mortem: Accuracy = Accuracy()
    live: Accuracy = Accuracy()
    incubation: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def incubation_of(self, genotypes: Sequence[str]) -> dict[str, tuple[float, float]]:
        """By the names that the records have."""
        alleles = {allele for name in genotypes for allele in name.split("/")}
        given = {}
        for text, ends in self.incubation.items():
            pair = from_codons(text) if is_by_codon(text) else split_genotype(text, alleles)
            name = text if text == TYPICAL_GENOTYPE else "/".join(pair or ())
            if name not in (TYPICAL_GENOTYPE, *genotypes):
                raise InputError(
                    f"{spelt_entry('incubation', text)}: no animal has this genotype; "
                    f"the records have {', '.join(genotypes)}"
                )
            given[name] = ends
        return given


def read_incubation(given: Mapping[str, Incubation] | Incubation | None) -> dict[str, tuple[float, float]]:
    by_genotype = {} if given is None else given if isinstance(given, Mapping) else {TYPICAL_GENOTYPE: given}
    return {str(genotype): _range(str(genotype), value) for genotype, value in by_genotype.items()}


def _range(genotype: str, value: Incubation) -> tuple[float, float]:
    option = spelt("incubation") if genotype == TYPICAL_GENOTYPE else spelt_entry("incubation", genotype)
    parts = (
        value.split(":") if isinstance(value, str) else value if isinstance(value, tuple | list) else [value]
    )
    years = [length_in("year", option, part) for part in parts]
    if not (len(years) in (1, 2) and _SHORTEST <= years[0] <= years[-1] <= _LONGEST):
        raise InputError(
            f"{option} needs a mean in years from {_SHORTEST:g} to {_LONGEST}, such as 2 or 18*month, "
            f"or a range such as 1.5:2.5, not {value!r}"
        )
    if years[0] < years[-1]:
        return years[0], years[-1]
    return years[0] / _SINGLE_VALUE, years[0] * _SINGLE_VALUE
