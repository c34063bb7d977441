"""Config keys that change nothing in a given training."""

from collections.abc import Mapping

from neuralbp.bp.options import configure
from neuralbp.bp.weights import SHARINGS
from neuralbp.config.unused_keys import reasons_for, unused_shared_keys
from neuralbp.training.plan import Plan


def unused_keys(plan: Plan, given: Mapping[str, object]) -> dict[str, str]:
    """The reason for each of the `given` keys that has no effect."""
    settings, stages = plan.settings, {stage.kind for stage in plan.stages}
    problem = plan.source.problem()
    start = configure(problem, **settings.decoder.frame(), **plan.chain)
    single, searches = len(start.legs) == 1, "search" in stages
    by_iteration, by_site = map(
        any, zip(*map(SHARINGS.__getitem__, plan.sharing.values()), strict=True)
    )
    picks_rule = settings.stopping.thrift > 0 and start.solutions > 1
    used_anyway = ["judge.thrift"] * (searches and not single)
    rules = [
        ("search.", not settings.search.steps, "search.steps is 0"),
        ("search.", not searches, "trainer.legs leaves no leg to search"),
        (
            "search.horizon search.every search.detailed search.wrong_solutions",
            single,
            "it needs decoder.legs above 1",
        ),
        ("judge.", not settings.judge.steps, "judge.steps is 0"),
        ("judge. stopping.", start.solutions == 1, "it needs decoder.solutions above 1"),
        (
            "tuning.",
            bool(settings.decoder.chosen_weights()) and not single and not picks_rule,
            "this relay starts from the weights under decoder, and none are tuned",
        ),
        (
            "trainer.legs",
            settings.trainer.legs > len(start.legs),
            f"decoder.legs is {len(start.legs)}",
        ),
        (
            "decoder.solutions",
            settings.decoder.solutions > len(start.legs),
            f"decoder.legs limits it to {len(start.legs)}",
        ),
        ("sharing.iteration sharing.phases", not by_iteration, "no weight is learned by iteration"),
        (
            "sharing.classes sharing.few_classes sharing.residual",
            not by_site,
            "no weight is learned by edge",
        ),
        (
            "sharing.asymmetry",
            not any(SHARINGS[plan.sharing[name]][1] for name in ("alpha_c", "alpha_v")),
            "neither alpha_c nor alpha_v is learned by edge",
        ),
        (
            "sharing.jitter",
            plan.sharing["alpha_c"] != "iteration_edge",
            "it needs learn.alpha_c=iteration_edge",
        ),
        ("loss.observables", not problem.logicals.shape[0], "the code has no logical qubits"),
    ]
    # Turning a thing off that is off already is no mistake.
    asked = {key: value for key, value in given.items() if value and key not in used_anyway}
    return unused_shared_keys(settings.code, start, given) | reasons_for(asked, rules)
