"""What the error rates of a command mean, which depends on where the noise comes from."""

from typing import Any, NamedTuple, Self

from neuralbp.problems.problem import Problem


def _rounded(value: float) -> float:
    """So that a fifth of 0.005 is 0.001."""
    return float(f"{value:.12g}")


class Axis(NamedTuple):
    """Converts between a command's error rate and the strength, `Problem.error_rate`.

    Attributes:
        kind: "rate" for a code, "p" for a circuit that is generated anew at each error rate, and
            "scale" for a circuit or a model whose noise can only be scaled.
        unit: for "p", the strength at p = 1; for "scale", the strength as it was given.
    """

    kind: str = "rate"
    unit: float = 1.0

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """For a problem that cannot be generated anew."""
        return cls("scale", problem.error_rate) if problem.success == "observables" else cls()

    def strength_at(self, rate: float) -> float:
        return _rounded(rate * self.unit) if self.kind == "p" and self.unit != 1 else rate

    def rate_at(self, strength: float) -> float:
        return _rounded(strength / self.unit) if self.kind == "p" and self.unit != 1 else strength

    def rate_at_scale(self, scale: float) -> float:
        return self.unit if scale == 1 else _rounded(scale * self.unit)

    def metadata(self, rate: float) -> dict[str, Any]:
        """What places a row of results on this axis."""
        scale = {"scale": _rounded(rate / self.unit)} if self.kind == "scale" else {}
        return {"p": rate, "axis": self.kind, **scale}

    def describe(self, problem: Problem) -> str:
        """The noise of a problem on this axis, in words."""
        rate = self.rate_at(problem.error_rate)
        if self.kind == "scale":
            return f"the given noise scaled by {rate / self.unit:g} (error rate {rate:g})"
        return f"p = {rate:g}" if self.kind == "p" else f"error rate {rate:g}"
