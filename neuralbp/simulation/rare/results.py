"""What `estimate` returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from neuralbp.simulation.rare.intervals import Figure


class Stratum(NamedTuple):
    """The shots with one number of faults.

    `probability` is that a shot has so many, and `share` that it then fails. `shots` and `errors`
    count the sets that were drawn at random or enumerated. The `source` of the share is
    `"enumeration"`, `"sampling"`, `"counting"` or `"splitting"`.
    """

    faults: int
    probability: float
    share: float
    shots: int
    errors: int
    source: str


@dataclass(frozen=True)
class Estimate:
    """A logical error rate, from `estimate`. Printing it gives a summary, with its `notes`.

    Attributes:
        rate: logical errors per shot.
        low: the lower end of its 95% interval.
        high: the upper end.
        decodes: how many syndromes were decoded for it.
        seconds: how long that took. Equality ignores it.
        method: what the rate rests on. `"enumeration"` is exact, and `"sampling"` assumes nothing.
            `"splitting"` and `"counting"` can miss a family of failures. `"extrapolation"` is a
            guess from the failures of heavier shots, within the interval of sampling.
        methods: (rate, low, high) by each method alone. Counting leaves out the search's failures.
        agree: False if one method contradicts another. The interval has then been widened.
        high_extrapolated: whether `high` is a guess from stronger noise, for want of a budget in
            which splitting could follow the search's failures down to this noise.
        ceiling: the upper end of the interval of sampling alone, which no family can hide above.
        search_share: the share of the rate with answers that cost more than the true faults, or
            that miss the syndrome. None if no failure came with a correction.
        lightest: the fewest faults that were seen to fail, or None.
        strata: for each number of faults, a row of `faults`, their `probability`, the failing
            `share`, the `shots` and `errors` that were counted, and the share's `source`.

    Example:
        >>> from neuralbp import Decoder, estimate
        >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=1e-6)
        >>> result = estimate(decoder)
        >>> result.method, result.extrapolated, result.lightest, result.spectrum[1]
        ('enumeration', False, 2, 0.0)
    """

    rate: float
    low: float
    high: float
    decodes: int
    seconds: float = field(compare=False)
    method: str
    methods: dict[str, Figure] = field(repr=False)
    agree: bool
    high_extrapolated: bool
    ceiling: float
    search_share: float | None
    lightest: int | None
    strata: tuple[Stratum, ...] = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("agree", "high_extrapolated"):  # NumPy's would not go into JSON
            object.__setattr__(self, name, bool(getattr(self, name)))

    @property
    def extrapolated(self) -> bool:
        """Whether `rate` is a guess from heavier shots. Say so wherever you show it."""
        return self.method == "extrapolation"

    @property
    def spectrum(self) -> dict[int, float]:
        """The failing share of the shots, by their number of faults. None is extrapolated."""
        return {stratum.faults: stratum.share for stratum in self.strata}

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what limits this estimate."""
        notes, walked = [], self.method in ("splitting", "counting")
        if not self.agree:
            figures = ", ".join(f"{name} {figure}" for name, figure in self.methods.items())
            outcome = "The interval is widened." if walked else "Only sampling counts."
            notes.append(f"The methods disagree: {figures}. {outcome}")
        if walked:
            notes.append(
                f"{self.method.capitalize()} can miss a family of failures. Sampling rules one out "
                f"only above {self.ceiling:.1e}."
            )
        if self.high_extrapolated:
            notes.append(
                "The upper end is extrapolated from stronger noise, since splitting could not "
                "follow the search's failures down to this one."
            )
        if self.extrapolated:
            notes.append(
                "The rate is extrapolated from heavier shots. Only its interval is measured."
            )
        if self.rate == 0 and self.high > 0:
            notes.append("No failure was found, so only the upper end is known.")
        elif self.high > 10 * self.low:
            notes.append("The interval is wide. A larger budget narrows it.")
        return tuple(notes)

    def __str__(self) -> str:
        figure = Figure(self.rate, self.low, self.high)
        lines = [
            f"{figure} logical errors per shot, by {self.method}, in {self.decodes:,} decodes."
        ]
        if self.lightest is not None:
            lines.append(f"The lightest failure seen has {self.lightest} fault(s).")
        if self.search_share is not None:
            lines.append(f"{self.search_share:.0%} of the rate is the search's fault.")
        return "\n".join([*lines, *self.notes])
