"""`evaluate.py` and `neuralbp-evaluate`."""

from typing import Any

from omegaconf import DictConfig

from neuralbp.bp.options import warn_of
from neuralbp.cli.launch import INSTALLED_CONFIGS, given_keys, launch, output_directory, typed
from neuralbp.config.evaluation import EvaluateSettings


def _task(config: DictConfig) -> None:
    settings, given = typed(config, EvaluateSettings), given_keys(config)
    # These are slow to import, so mistakes in the config come first.
    from neuralbp.evaluation import run, series
    from neuralbp.evaluation.recorded import run as recorded
    from neuralbp.evaluation.recorded.study import RecordedStudy
    from neuralbp.evaluation.study import Study

    prepare: Any = Study
    evaluate: Any = run.evaluate
    if series.varied_keys(settings.code):
        prepare, evaluate = series.Series, series.evaluate
    elif settings.shots.are_given:
        prepare, evaluate = RecordedStudy, recorded.evaluate
    study = prepare(settings, given)
    warn_of(study.unused_keys(given))
    name = f"evaluate-{study.name}-{study.identity[:8]}"
    evaluate(study, output_directory(settings.output_dir, name))


def main(configs: str = INSTALLED_CONFIGS) -> None:
    launch(_task, "evaluate", configs)
