"""Teaching the search's judge, from logs of searches that went on long after it would stop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from neuralbp.search.judge import FEATURES, GAIN, HORIZON, RISK, SearchJudge
from neuralbp.search.spec import SearchSpec
from neuralbp.training.effort.workload import Log, Shots, Workload

_SCREENING_LEGS = 2
_DOUBTFUL_GAP = 6.0
_GAP = FEATURES.index("gap")
_FIRST_LEG = [
    FEATURES.index(f"first_{name}") for name in ("iterations", "unsatisfied", "unsatisfied_other")
]
_UNITS = 64
_BATCH = 4096
_ENOUGH_ERRORS = 200  # a problem with fewer has less say


class Evidence(NamedTuple):
    """Logs of a sample of shots in which the doubtful ones are over-represented.

    Attributes:
        weight: (shots,) how many of the drawn shots each stands for.
    """

    log: Log
    truth: np.ndarray
    weight: np.ndarray

    @property
    def error_rate(self) -> float:
        """After the last leg."""
        return float((self.weight @ self.log.wrong(self.truth)[:, -1] + 1) / self.weight.sum())


def gather(
    workload: Workload,
    spec: SearchSpec,
    shots: int,
    followed: int,
    legs: int,
    seed: np.random.SeedSequence,
) -> Evidence:
    """Screen `shots` shots, and follow about `followed` of them for `legs` legs."""
    sample_seed, choice_seed = seed.spawn(2)
    sample, strata = workload.sample(shots, sample_seed), []
    for start in range(0, shots, 2**14):
        part = sample.take(slice(start, start + 2**14))
        log = workload.log(spec, part.syndromes, _SCREENING_LEGS)
        doubtful = 8 * log.features[:, -1, _GAP] < _DOUBTFUL_GAP
        slow = log.work[:, 0] > np.quantile(log.work[:, 0], 0.9)
        wrong = log.wrong(part.truth).any(axis=1) | log.clear & (log.local_class != part.truth)
        strata.append(np.select([wrong, doubtful, slow], [0, 1, 2], 3))
    stratum = np.concatenate(strata)
    quota = followed * np.array([0.4, 0.2, 0.15, 0.25])
    chance = np.minimum(quota / np.maximum(np.bincount(stratum, minlength=4), 1), 1)[stratum]
    kept = np.random.default_rng(choice_seed).random(shots) < chance
    chosen: Shots = sample.take(kept)
    return Evidence(workload.log(spec, chosen.syndromes, legs), chosen.truth, 1 / chance[kept])


def _examples(evidence: Evidence) -> np.ndarray:
    """Rows of features, two targets, their two weights, and the offset of the gain."""
    log, legs = evidence.log, evidence.log.solved.shape[1]
    after = np.arange(legs)
    later = np.minimum(2 * after + 1 + HORIZON, legs - 1)
    # A change of class gains little while the old class stays close behind.
    worth = np.tanh(0.4 * 8 * log.features[:, later, _GAP] + 0.15)
    gain = (log.classes[:, later, 0] != log.classes[:, :, 0]) * worth
    errors = evidence.error_rate * evidence.weight.sum()
    weight = evidence.weight[:, None] * log.solved / (after + 1) / max(errors, _ENOUGH_ERRORS)
    columns = [gain, log.wrong(evidence.truth), weight * (later > 1.4 * after), weight]
    columns.append(np.full(gain.shape, np.log(evidence.error_rate)))
    rows = np.concatenate([log.features, np.stack(columns, axis=-1)], axis=-1, dtype="f4")
    # Before the first leg, the gain is that of the whole search.
    gain = (log.classes[:, -1, 0] != log.local_class) * log.solved[:, -1] * worth[:, -1]
    weight = 2 * evidence.weight / max(errors, _ENOUGH_ERRORS)
    columns = [gain, log.local_class != evidence.truth, weight, weight, columns[-1][:, 0]]
    local = np.column_stack([log.local_features, *columns]).astype("f4")
    return np.concatenate([rows[log.solved], local[log.clear]])


def fit_judge(
    evidence: Sequence[Evidence], steps: int, seed: int, start: SearchJudge | None = None
) -> SearchJudge:
    """The gain is learned relative to each problem's error rate, so one threshold serves all.

    A `start` is only adjusted, and keeps what it knows of features that do not vary here.
    """
    rows, width = np.concatenate([_examples(each) for each in evidence]), len(FEATURES)
    centre, scale = rows[:, :width].mean(axis=0), rows[:, :width].std(axis=0) + 0.1
    varies = np.ptp(rows[:, :width], axis=0) > 0
    centre = np.where(varies, centre, rows[0, :width])
    rows[:, :width] = (rows[:, :width] - centre) / scale
    # Rows are drawn about as often as they matter, and their weights make up for it.
    chance = np.sqrt(rows[:, width + 3]) * (1 + 4 * rows[:, width : width + 2].max(axis=1))
    rows[:, width + 2 : width + 4] /= chance[:, None]
    rows[:, width + 2 : width + 4] /= np.average(rows[:, width + 3], weights=chance)
    rng, table, bounds = (
        np.random.default_rng(seed),
        torch.from_numpy(rows),
        chance.cumsum(dtype="f8"),
    )
    if start is None:
        first, last = rng.normal(0, 0.2, (width + 1, _UNITS)), rng.normal(0, 0.1, (2, _UNITS + 1))
    else:
        first, last = start.hidden.copy(), start.output.copy()
        first[-1] += centre @ first[:-1]
        first[:-1] *= scale[:, None]
        last[RISK, -1] += 5
    hidden, output = (torch.tensor(x, dtype=torch.float32).requires_grad_() for x in (first, last))
    rate, decay = (0.02, 0.05) if start is None else (0.005, 0.0)
    optimizer = torch.optim.AdamW([hidden, output], weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=max(steps, 10))
    for _ in range(steps):
        batch = table[np.searchsorted(bounds, rng.random(_BATCH) * bounds[-1])]
        logits = (batch[:, :width] @ hidden[:-1] + hidden[-1]).relu() @ output[:, :-1].T
        gain, wrong, gain_weight, weight, offset = batch[:, width:].T
        logits = logits + output[:, -1]
        loss = cross_entropy(logits[:, GAIN] + offset, gain, gain_weight)
        loss = loss + cross_entropy(logits[:, RISK] - 5, wrong, weight)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    first, last = hidden.detach().numpy(), output.detach().numpy()
    first[:-1] /= scale[:, None]
    first[-1] -= centre @ first[:-1]
    last[RISK, -1] -= 5
    return SearchJudge.checked(first, last)


def replay(evidence: Evidence, spec: SearchSpec) -> tuple[float, float]:
    """The error rate and the mean work that `spec`'s judge and limits give on these logs."""
    log, legs = evidence.log, np.arange(1, evidence.log.solved.shape[1] + 1)
    content = spec.judge.log_odds(log.features)[..., GAIN] < spec.threshold + np.log(legs + HORIZON)
    content &= legs >= spec.least_legs
    first = np.expm1(log.features[:, 0, _FIRST_LEG]).round()
    content[:, 0] |= (first <= (spec.trusted_iter, 0, 0)).all(axis=1)
    stops = content & log.solved | (legs >= min(spec.legs, legs[-1]))
    last = np.arange(len(stops)), stops.argmax(axis=1)
    settled = spec.judge.log_odds(log.local_features)[:, GAIN] < spec.settling_threshold
    settled &= log.clear & (spec.settling_steps > 0)
    wrong = np.where(settled, log.local_class != evidence.truth, log.wrong(evidence.truth)[last])
    outcomes = wrong, log.local_work * (spec.settling_steps > 0) + ~settled * log.work[last]
    rate, work = (float(np.average(values, weights=evidence.weight)) for values in outcomes)
    return rate, work
