"""`replay forecast`."""

from dataclasses import asdict
from typing import Unpack

from replay.commands import by_ranker
from replay.commands.fitting import OpenStore, checked_depth, forecast_by_query, inputs_by_query
from replay.commands.flags import OnStore, with_flags
from replay.commands.job import Job
from replay.errors import check_unused
from replay.methods import obstacles, usual_methods
from replay.models.users.fit import fit_users
from replay.models.variance.model import VarianceModel
from replay.reading.tables import Data
from replay.report.display import Results
from replay.results.summarise import Context, summarise
from replay.results.warnings import fit_warnings
from replay.selection.contenders import Field, challengers_note, choose
from replay.selection.inputs import read_inputs
from replay.selection.queries import USUAL_DEPTH
from replay.selection.query_lists import stored_inputs
from replay.system.files import PathLike
from replay.worlds.forecast import pairs_of


@with_flags(OnStore)
def forecast(
    store: PathLike,
    out: PathLike | None = None,
    *,
    metric: str | None = None,
    depth: int | None = None,
    rankings: int = 3,
    inputs: Data | None = None,
    overlap: float = 0.4,
    queries: int = 50,
    variance_model: VarianceModel | PathLike | None = None,
    by: str = "query",
    lift: float = 0.01,
    **flags: Unpack[OnStore],
) -> Results:
    """Fit users to a store, and run comparison methods on them as they would run live.

    It compares the input rankings of the `queries` most shown queries: those of `inputs`, else the
    most shown rankings, else challengers that keep a share `overlap` of the usual order in place.
    With `by="ranker"` it compares rankers, and gives the traffic that each needs to find `lift`.
    """
    job = Job.of(out, flags, usual_methods(by))
    log = OpenStore(store, metric, variance_model, flags["memory_limit"])
    if by == "ranker":
        check_unused(
            "--by ranker", rankings=(rankings, 3), overlap=(overlap, 0.4), queries=(queries, 50)
        )
        return by_ranker.forecast(job, log, inputs, depth, lift)
    check_unused("forecast --by query", lift=(lift, 0.01))
    with job.session() as session, log.read() as connection:
        depth = checked_depth(connection, log, depth, USUAL_DEPTH)
        field = Field(depth, rankings, overlap, queries)
        named = (
            stored_inputs(connection, log.store, depth)
            if inputs is None
            else read_inputs(inputs, depth)
        )
        selection = choose(connection, field, named, job.plan.seed)
        chosen, pairs = selection.queries, pairs_of(selection.queries)
        plan = job.plan.without(skipped := obstacles(job.plan.methods, chosen, free=True))
        fit = fit_users(connection, log.store, log.metric, depth, pairs)
        tally, _ = forecast_by_query(session, plan, fit, chosen, log.predicted(connection, pairs))
        settings = log.described("forecast") | asdict(field) | session.settings(plan)
        settings["inputs"] = inputs_by_query(chosen) if named else None
        warnings = fit_warnings(fit.described) + log.warnings
        notes = [] if named else challengers_note(selection, overlap)
        notes += job.model_notes(bool(log.model))
        context = Context(settings, selection, skipped, warnings, notes, fit.described)
        return session.finish(summarise(context, None, tally))
