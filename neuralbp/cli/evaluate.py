"""`evaluate.py` and `neuralbp-evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from neuralbp.bp.options import warn_of
from neuralbp.cli.launch import INSTALLED_CONFIGS, given_keys, launch, output_directory, typed
from neuralbp.config.evaluation import EvaluateSettings

if TYPE_CHECKING:
    from neuralbp.evaluation.study import Study


def _directory(study: "Study") -> Path:
    name = f"evaluate-{study.name}-{study.identity[:8]}"
    return output_directory(study.settings.output_dir, name)


def _on_recorded_shots(settings: EvaluateSettings, given: dict[str, Any]) -> None:
    from neuralbp.evaluation.recorded.run import evaluate
    from neuralbp.evaluation.recorded.study import RecordedStudy

    study = RecordedStudy(settings, given)
    warn_of(study.unused_keys(given))
    evaluate(study, _directory(study))


def _by_simulation(settings: EvaluateSettings, given: dict[str, Any]) -> None:
    from neuralbp.evaluation.run import evaluate
    from neuralbp.evaluation.study import Study

    study = Study(settings, given)
    warn_of(study.unused_keys(given))
    evaluate(study, _directory(study))


def _task(config: DictConfig) -> None:
    settings = typed(config, EvaluateSettings)
    (_on_recorded_shots if settings.shots.are_given else _by_simulation)(
        settings, given_keys(config)
    )


def main(configs: str = INSTALLED_CONFIGS) -> None:
    launch(_task, "evaluate", configs)
