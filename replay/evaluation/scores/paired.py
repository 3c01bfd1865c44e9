"""Paired tests between methods."""

import numpy as np

from replay.evaluation.scores.pooled import Scores
from replay.results.study import PairedTest, ReplayTest, known
from replay.stats.curves import at_end, holm, over_run, paired_differences
from replay.stats.spread import Estimate


def paired_tests(*families: tuple[list[tuple[str, str]], Estimate]) -> list[list[PairedTest]]:
    """A list for each family of differences. Holm's correction is over all of them together."""
    corrected = iter(holm(np.concatenate([found.p_values() for _, found in families])).tolist())
    return [
        [
            PairedTest(method, other, known(difference), known(error), float(p), next(corrected))
            for (method, other), difference, error, p in zip(
                pairs, found.mean, found.error, found.p_values(), strict=True
            )
        ]
        for pairs, found in families
    ]


def held_out_tests(replayed: Scores) -> list[list[ReplayTest]]:
    """The tests of the binary error at the end, and those of its mean over the run."""
    methods, checkpoints = replayed.settings.names, replayed.settings.checkpoints
    spans = at_end(checkpoints), over_run(checkpoints)
    across = [paired_differences(replayed.curves["error"], methods, one) for one in spans]
    within = [paired_differences(replayed.on_these_queries, methods, one) for one in spans]
    families = []
    for tests, narrower in zip(paired_tests(*across), paired_tests(*within), strict=True):
        p = {frozenset((test.method, test.other)): test.p_holm for test in narrower}
        families.append(
            [
                ReplayTest(
                    **vars(test), p_holm_same_queries=p[frozenset((test.method, test.other))]
                )
                for test in tests
            ]
        )
    return families
