"""The claims about R0 = 1 that several of the papers make."""

from dataclasses import dataclass

import syndemic as sy

from ._case import Case
from ._claims import Check, Claim

ENDEMIC = ("TB_only", "HIV_only", "coexistence")
THRESHOLD = "The disease-free state is stable when both R0 are below 1, and unstable otherwise."


@dataclass(frozen=True)
class Thresholds:
    """A case, with the parameters to which its R0 of TB and of HIV are proportional."""

    case: Case
    tb: str
    hiv: str

    def at(self, r0_tb: float, r0_hiv: float) -> Case:
        """The case with these reproduction numbers."""
        case = self.case
        return case.at(
            {
                self.tb: case.parameters[self.tb] * r0_tb / case.r0("TB"),
                self.hiv: case.parameters[self.hiv] * r0_hiv / case.r0("HIV"),
            }
        )

    def disease_free_stability(self) -> Check:
        pairs = (0.99, 0.99), (1.01, 0.99), (0.99, 1.01)
        rates = [self.at(*pair).growth("disease_free") for pair in pairs]
        return Check(
            "negative, positive, positive",
            {"leading eigenvalue at (R0_TB, R0_HIV) = " + ", ".join(map(str, pairs)): rates},
            rates[0] < 0 < min(rates[1:]),
        )

    def endemic_below_one(self) -> dict[str, int]:
        pairs = (0.99, 0.99), (0.99, 0.5), (0.5, 0.99), (0.9, 0.9)
        found = sum(self.at(*pair).count(*ENDEMIC) for pair in pairs)
        return {f"endemic states at {len(pairs)} pairs of R0 below 1": found}

    def branches(self, pathogen: str) -> sy.Bifurcation:
        """Equilibria as this pathogen's R0 goes from 0.5 to 1.3, while the other's is 0.2."""
        name = self.tb if pathogen == "TB" else self.hiv
        case = self.at(1, 0.2) if pathogen == "TB" else self.at(0.2, 1)
        return case.bifurcation(name, 0.5 * case.parameters[name], 1.3 * case.parameters[name])

    def constants(self, pathogen: str) -> tuple[float, float]:
        """Castillo-Chavez and Song's a and b, where this pathogen's R0 is 1."""
        points = self.branches(pathogen).points
        point = points[(points["kind"] == "transcritical") & (points["on"] == "disease_free")]
        return point["a"].item(), point["b"].item()

    def forward_bifurcation(self) -> Claim:
        a, b = self.constants("HIV")
        return Claim(
            "centre_manifold",
            "The bifurcation at R0_HIV = 1 is forward.",
            Check("a < 0 < b", {"a": a, "b": b}, a < 0 < b),
            remark="The sizes of a and b depend on scaling, so only signs count.",
        )


def dies_out(case: Case, pathogen: str, years: float) -> Check:
    """From a start at which nine people in ten have the pathogen, and nobody has the other."""
    others = {c for name, sets in case.model.infected.items() if name != pathogen for c in sets}
    carriers = [c for c in case.model.infected[pathogen] if c not in others]
    people = sum(case.model.initial.values())
    start = {"S": people / 10} | {name: 0.9 * people / len(carriers) for name in carriers}
    end = case.starting(start).end(years)
    left = sum(end[name] for name in carriers)
    return Check(
        "under 0.001 people left, from 90% infected",
        {f"R0_{pathogen}": case.r0(pathogen), f"people with it after {years:,} years": left},
        left < 1e-3,
    )
