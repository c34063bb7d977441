"""The results as text."""

import math
from collections.abc import Container

from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.ledger import Row, floor_rate, witnesses
from neuralbp.evaluation.peers.peer import PEERS
from neuralbp.evaluation.study import BEST_FIXED, LEARNED, TUNED
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.stats import after_discards, describe_gain, seconds_per_shot

_HEADINGS = (
    "decoder", "shots", "errors", "detected", "undetected", "likelier", "tied",
    "logical rate", "95% interval", "mean iter", "99.9% iter", "settings",
)  # fmt: skip
_SETTINGS = (*KINDS, "prior_rate", "memory_range", "ms_scaling_factor", "family")
_DISCARDED = 0.02  # the largest share for which the summary gives the rate of the rest
_PLACE_HEADINGS = {"p": ["p"], "scale": ["noise scale", "error rate"]}
_SCALED = (
    "This noise can only be scaled, and scale 1 is the noise as given. The error rate is that of "
    "the strongest channel, or for a model the mean, which need not be the p that it was made with."
)
_LEFT_ALIGNED = ("decoder", "settings")


def printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def aligned(table: list[list[str]], left: Container[str]) -> list[str]:
    """The lines of a table. Columns whose heading is not in `left` are flush right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if heading in left else cell.rjust(width)
            for cell, width, heading in zip(cells, widths, table[0], strict=True)
        ).rstrip()
        for cells in table
    ]


def place_headings(rows: list[Row]) -> list[str]:
    return _PLACE_HEADINGS.get(rows[0].axis if rows else "", ["error rate"])


def place_cells(row: Row) -> list[str]:
    return [f"{row.x:g}", *[f"{row.error_rate:g}"] * (row.axis == "scale")]


def axis_notes(rows: list[Row]) -> list[str]:
    return [_SCALED] if rows and rows[0].axis == "scale" else []


def _cells(row: Row, max_errors: int | None) -> list[str]:
    stats, (low, high) = row.stats, row.stats.interval
    cap = math.inf if "legs" in row.metadata else row.metadata.get("max_iter", math.inf)
    shown = [key for key in _SETTINGS if key in row.metadata]
    return [
        *place_cells(row),
        printable(row.label),
        f"{stats.shots:,}",
        f"{stats.errors}{'*' if stats.errors < (max_errors or 0) else ' '}",
        str(stats.detected),
        str(stats.undetected),
        *(
            str(count) if stats.weighed == stats.shots else "-"
            for count in (stats.likelier, stats.tied)
        ),
        f"{stats.rate:.2e}",
        f"{low:.2e} to {high:.2e}",
        f"{stats.mean_iterations:.2f}",
        f"≤ {min(stats.iterations_within(0.999), cap)}",
        " ".join(f"{key}={row.metadata[key]}" for key in shown),
    ]


def _limits(rows: list[Row]) -> list[str]:
    return [
        printable(f"Tuning {row.label} at {row.place} ended on {limit}.")
        for row in rows
        for limit in row.metadata.get("limits", [])
    ]


def _floors(rows: list[Row]) -> list[str]:
    return [
        f"Floor at {row.place}: about {floor_rate(row.stats):.1e} or more "
        f"({printable(row.label)} found {row.stats.likelier} corrections likelier than the error "
        f"and {row.stats.tied} tied in {row.stats.weighed:,} shots)"
        for row in witnesses(rows)
    ]


def _gains(rows: list[Row]) -> list[str]:
    """Over each tuned baseline, and over the strongest of all that are not learned."""
    lines = []
    for ours in (row for row in rows if row.label == LEARNED):
        here = [row for row in rows if row.error_rate == ours.error_rate and row is not ours]
        rivals = [row for row in here if not row.metadata.get("learned")]
        strongest = min(rivals, key=lambda row: (row.stats.rate, -row.stats.shots), default=None)
        for row in rivals:
            if row is strongest or row.label in (BEST_FIXED, TUNED, "mbp4", "relay", *EFFORTS):
                start = f"Gain over {printable(row.label)} at {row.place}"
                mark = ", the strongest baseline here" * (row is strongest)
                lines.append(f"{start}: {describe_gain(row.stats, ours.stats)}{mark}")
    return lines


def _beside_peers(rows: list[Row]) -> list[str]:
    """Each effort against the peer whose rate is surest to be low, as a slow one has few shots."""
    lines = []
    for ours in (row for row in rows if "effort" in row.metadata):
        peers = [row for row in rows if row.label in PEERS and row.error_rate == ours.error_rate]
        peer = min(peers, key=lambda row: row.stats.interval[1], default=None)
        if peer is None:
            continue
        times = [seconds_per_shot(row.stats) for row in (ours, peer)]
        lines.append(
            f"At {ours.place}, errors of {printable(ours.label)} over those of {peer.label}: "
            + describe_gain(ours.stats, peer.stats)
            + (f", in {times[0] / times[1]:.3g}× its time" if all(times) else "")
        )
    return lines


def _discards(rows: list[Row]) -> list[str]:
    lines = []
    for row in rows:
        points = [point for point in after_discards(row.stats) if 0 < point[0] <= _DISCARDED]
        if points and row.stats.errors:
            share, kept = points[-1]
            lines.append(
                f"Without its least confident {share:.2%}, {printable(row.label)} at "
                f"{row.place} fails at {kept.rate:.2e} ({kept.errors} in {kept.shots:,}; "
                f"{kept.interval[0]:.2e} to {kept.interval[1]:.2e})"
            )
    return lines


def summary(rows: list[Row], max_errors: int | None) -> str:
    rows = sorted(rows, key=lambda row: row.error_rate)
    table = [[*place_headings(rows), *_HEADINGS], *(_cells(row, max_errors) for row in rows)]
    if any(seconds := [seconds_per_shot(row.stats) for row in rows]):
        times = (f"{1e6 * each:,.1f}" if each else "-" for each in seconds)
        for cells, time in zip(table, ["µs a shot", *times], strict=True):
            cells.insert(-1, time)
    lines = aligned(table, _LEFT_ALIGNED)
    if any(row.stats.errors < (max_errors or 0) for row in rows):
        lines.append(f"* Stopped with fewer than {max_errors} errors.")
    findings = [*_floors(rows), *_gains(rows), *_beside_peers(rows), *_discards(rows)]
    return "\n".join([*lines, *axis_notes(rows), *_limits(rows), "", *findings]).rstrip() + "\n"
