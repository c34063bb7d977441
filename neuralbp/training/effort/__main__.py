"""`python -m neuralbp.training.effort DIR` learns the weights that the package ships.

It resumes from what it finds in DIR, and ends by writing DIR/weights.safetensors.
"""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import safetensors.numpy
import torch

from neuralbp._util.threads import map_threads, thread_count
from neuralbp.io.atomic import write_atomically
from neuralbp.search.efforts import configure_search, weight_tensors
from neuralbp.search.policy import Policy
from neuralbp.search.spec import EFFORTS, SearchSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.effort import evolution
from neuralbp.training.effort.judge import Evidence, fit_judge, gather, replay
from neuralbp.training.effort.suite import JUDGE_SUITE, POLICY_SUITE, Member
from neuralbp.training.effort.workload import Log, Workload

_AVERAGED = 4  # the last so-manyth of the generations gives the result
_MOST_LEGS = 123_000  # in the logs of one problem


def _save(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    tensors = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    write_atomically(path, safetensors.numpy.save(tensors))


def _spec(member: Member, policy: Policy) -> SearchSpec:
    return replace(configure_search(member.problem(), "accurate", {}), policy=policy)


def _learn_policy(options: argparse.Namespace) -> Policy:
    path, start = options.directory / "generations.safetensors", Policy.untrained()
    done = list(safetensors.numpy.load_file(path)["changes"]) if path.exists() else []
    steps, sources = evolution.directions(options.weights), []
    for index, member in enumerate(POLICY_SUITE if len(done) < options.generations else ()):
        workload = Workload(_spec(member, start))
        most = int(options.work * 1.5e9 / (10 * workload.iteration_work)) + 1
        seed = seed_of(options.seed, Purpose.SEARCHING, 0, index)
        sources.append((workload, evolution.mine(workload, 2000, most, seed)))
        print(f"{member}: {len(sources[-1][1].hard.truth)} hard shots", flush=True)
    while len(done) < options.generations:
        policy = evolution.moved(start, done[-1]) if done else start
        seed, work = seed_of(options.seed, Purpose.SEARCHING, 1, len(done)), options.work * 5e6
        policy = evolution.generation(policy, steps, sources, work, seed, options.threads)
        done.append(evolution.flattened(policy) - evolution.flattened(start))
        _save(path, {"changes": np.array(done)})
    last = done[options.generations - 1 - options.generations // _AVERAGED : options.generations]
    return evolution.moved(start, np.mean(last, axis=0))


def _gatherer(options: argparse.Namespace, policy: Policy) -> Callable[[int], Evidence]:
    def evidence_of(index: int) -> Evidence:
        path = options.directory / f"evidence-{options.generations}-{index}.safetensors"
        if not path.exists():
            workload, legs = Workload(_spec(JUDGE_SUITE[index], policy)), JUDGE_SUITE[index].legs
            legs_in_budget = options.work * 4e9 / (8 * workload.iteration_work + 3000)
            shots = int(np.clip(legs_in_budget / 2, 32, 300_000))
            followed = int(max(min(legs_in_budget, _MOST_LEGS) / legs, 8))
            seed = seed_of(options.seed, Purpose.JUDGING, index)
            log, truth, weight = gather(workload, workload.spec, shots, followed, legs, seed)
            _save(path, log._asdict() | {"truth": truth, "weight": weight})
        saved = safetensors.numpy.load_file(path)
        return Evidence(
            Log(*(saved[name] for name in Log._fields)), saved["truth"], saved["weight"]
        )

    return evidence_of


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--generations", type=int, default=100)
    parser.add_argument("--work", type=float, default=1.0, help="a factor on all sample sizes")
    parser.add_argument("--weights", choices=("all", "scalars"), default="all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=thread_count(None))
    options = parser.parse_args(arguments)
    options.directory.mkdir(parents=True, exist_ok=True)
    policy = _learn_policy(options)
    evidence = map_threads(_gatherer(options, policy), range(len(JUDGE_SUITE)), options.threads)
    torch.set_num_threads(1)
    judge = fit_judge(evidence, int(6000 * min(options.work, 1)), options.seed)
    _save(options.directory / "weights.safetensors", weight_tensors(policy, judge))

    print(f"On the training shots, errors and work in ms for {', '.join(EFFORTS)}:")
    problem = POLICY_SUITE[0].problem()
    specs = [replace(configure_search(problem, effort, {}), judge=judge) for effort in EFFORTS]
    for member, each in zip(JUDGE_SUITE, evidence, strict=True):
        replayed = (replay(each, spec) for spec in specs)
        print(f"{member!s:32}", *(f"{rate:10.2e}{work / 1e6:7.3f}" for rate, work in replayed))


if __name__ == "__main__":
    main()
