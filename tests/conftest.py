import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)


@pytest.fixture
def steps_taken(monkeypatch):
    """The (stage, step) of each training step in this process. Starting afresh gives the same
    weights as resuming, so only these show that nothing was lost."""
    from neuralbp.training.stage import Keeper

    steps, after_step = [], Keeper.after_step

    def counted(keeper, figures):
        steps.append((keeper.stage.stage_spec.kind, keeper.stage.step - 1))
        after_step(keeper, figures)

    monkeypatch.setattr(Keeper, "after_step", counted)
    return steps


@pytest.fixture
def shots_run(monkeypatch):
    """Likewise, the size of each shard that this process evaluates."""
    from neuralbp.simulation.shards import Job
    from neuralbp.simulation.trials import Purpose

    sizes, errors = [], Job.errors

    def counted(job, shard):
        if job.purpose == Purpose.EVALUATION:
            sizes.append(shard.stop - shard.start)
        return errors(job, shard)

    monkeypatch.setattr(Job, "errors", counted)
    return sizes
