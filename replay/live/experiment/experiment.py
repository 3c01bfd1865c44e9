"""One live comparison."""

import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from replay.arrays import Floats
from replay.errors import ReplayError, check_choice, check_count, check_number
from replay.levels import LEVEL, Z_95
from replay.live.experiment import saved, settings
from replay.live.experiment.tickets import Pending, Ticket, id_of
from replay.methods.base import Options
from replay.methods.bound import Bound
from replay.methods.catalogue import BUILT_IN, USUAL
from replay.methods.comparison import BLANK, Comparison, Impression, Ranking
from replay.methods.sums import Summing, Sums
from replay.notices import logger
from replay.stats.decisions import sequential_lead
from replay.stats.intervals import anytime_reach
from replay.stats.streams import Purpose, stream
from replay.system.files import PathLike


class Experiment:
    """One live comparison in one process, which adapts after every impression.

    Threads may share it. For a service with several processes, use `Trial`.

    Args:
        inputs: The input rankings as `{name: items}`, all of one length. By ranker, it has the
            rankers' names, and `next` takes each request's rankings.
        method: The name of a built-in method.
        candidates: The other rankings that may be shown. By default any ranking of the inputs'
            items may be.
        predicted_variance: By item, the variance of a click's value, as far as it is known.
        seed: The seed of the method's random choices.
        gamma: DIRV's weight on showing the input rankings.
        click_model: DIRV's click model: `cascade` or `pbm`.
        planned_impressions: The size at which the sequential intervals are narrowest.
        expire_after: The seconds after which a ticket without a report is forgotten.
        by: Compare the rankings of one "query", or whole rankers by "ranker".
        depth: By ranker, the number of positions that are shown.

    Raises:
        ReplayError: If the method cannot run on these rankings, or a ticket is reported twice.

    Example:
        >>> experiment = replay.Experiment({"old": ["a", "b"], "new": ["b", "a"]}, "ab")
        >>> ticket = experiment.next()
        >>> experiment.report(ticket, {"a": 12.5})
        >>> experiment.decision() is None
        True
    """

    def __init__(
        self,
        inputs: Mapping[str, Sequence[str]] | Sequence[str],
        method: str = "contrast",
        *,
        candidates: Sequence[Sequence[str]] | None = None,
        predicted_variance: Mapping[str, float] | None = None,
        seed: int = 0,
        gamma: float = 1.0,
        click_model: str = "cascade",
        planned_impressions: int = 10_000,
        expire_after: float | None = None,
        by: str = "query",
        depth: int = 10,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        check_choice("method", method, BUILT_IN)
        check_choice("by", by, USUAL)
        check_count("seed", seed, 0)
        check_count("planned_impressions", planned_impressions, 1)
        if expire_after is not None:
            check_number("expire_after", expire_after, 0)
        self._settings = given
        self._recipe = BUILT_IN[method]
        self._options = Options(gamma, click_model)
        self._by_ranker = by == "ranker"
        if self._by_ranker and not self._recipe.shared:
            able = ", ".join(name for name, recipe in BUILT_IN.items() if recipe.shared)
            raise ReplayError(
                f"{method} needs an experiment for each query. By ranker, use {able}."
            )
        self._comparison = (settings.of_rankers if self._by_ranker else settings.of_query)(given)
        if why := self._recipe.obstacle(self._comparison):
            raise ReplayError(f"{method} cannot run: {why}. Change the rankings, or the method.")
        self._lock, self._saving, self._told = threading.Lock(), threading.Lock(), set[str]()
        self._pending = Pending.empty(self._comparison.depth)
        #: By ranker, the input rankings of each pending ticket.
        self._requests: dict[int, list[Ranking]] = {}
        self._name, self._reported, self._expired = uuid.uuid4().hex, 0, 0
        self._rng = stream(seed, "live", 0, Purpose.METHOD)
        # This compiles, so that no user's request waits for it.
        self._shown = Impression.empty(self._comparison.depth)
        rehearsal = Bound(self._start(self._comparison), self._shown, np.random.default_rng(0))
        rehearsal.choose(self._shown, self._rng)
        self._state = self._start(self._comparison)
        self._bound = Bound(self._state, self._shown, self._rng)
        self._estimates()

    def next(self, *, inputs: Mapping[str, Sequence[str]] | None = None) -> Ticket:
        """Choose the ranking for the next impression. By ranker, give each ranker's `inputs`."""
        if inputs is not None and not self._by_ranker:
            raise ReplayError('next() takes inputs only in an experiment with by="ranker".')
        request = settings.of_request(self._settings, inputs) if self._by_ranker else None
        comparison, now = self._compared(request), time.time()
        with self._lock:
            self._expire(now)
            if request:
                self._switch_to(comparison)
            self._bound.choose(self._shown, self._rng)
            number = self._pending.add(self._shown, now)
            ranking = comparison.named(self._shown.items)
            if request:
                self._requests[number] = request
        return self._ticket(number, ranking)

    def report(self, ticket: Ticket | int | str, clicks: Mapping[str, float]) -> None:
        """Report an impression once, at any later time: `{item: value}` for each item clicked.

        Report impressions without a click too, as `{}`.
        """
        with self._lock:
            number, row, comparison, ranking = self._find(ticket)
            values, shown = settings.checked_clicks(number, ranking, clicks), self._shown
            self._pending.restore(row, shown)
            for item, value in values.items():
                position = ranking.index(item)
                shown.clicked[position], shown.values[position] = True, value
            if self._by_ranker:
                self._switch_to(comparison)
            self._bound.observe(shown)
            self._reported += 1
            self._close(number, row)

    def cancel(self, ticket: Ticket | int | str) -> None:
        """Forget a ranking that never reached a user."""
        with self._lock:
            self._close(*self._find(ticket)[:2])

    @property
    def pending(self) -> list[Ticket]:
        """The tickets that await a report, oldest first."""
        with self._lock:
            self._expire(time.time())
            rows, requests = self._pending.snapshot(), dict(self._requests)
        pairs = zip(rows["id"].tolist(), rows["items"], strict=True)
        return [self._ticket(n, self._compared(requests.get(n)).named(items)) for n, items in pairs]

    @property
    def expired(self) -> int:
        """How many tickets were forgotten because of `expire_after`."""
        return self._expired

    def estimates(self) -> dict[str, float]:
        """Each input ranking's estimated value for one impression; if interleaved, its credit."""
        return dict(zip(self._settings["inputs"], self._estimates()[0].tolist(), strict=True))

    def intervals(self, *, anytime: bool = False) -> pl.DataFrame:
        """Each pair's `difference`, `ranking` less `other`, with its 95% interval `low` to `high`.

        They hold for one look at a time that was fixed beforehand or, with `anytime`, for all
        looks together.
        """
        values, reach = self._reaches(LEVEL if anytime else None)
        names, rows = [*self._settings["inputs"]], []
        for i, j in combinations(range(len(names)), 2):
            gap = values[i] - values[j]
            rows.append((names[i], names[j], gap, gap - reach[i, j], gap + reach[i, j]))
        columns = ["ranking", "other", "difference", "low", "high"]
        return pl.DataFrame(rows, columns, orient="row").fill_nan(None)

    def decision(self) -> str | None:
        """The best input ranking once it is sure to be ahead of all others, and None until then.

        Ask as often as you like: the chance of ever getting a wrong name is at most 5%.
        """
        planned = self._settings["planned_impressions"]
        lead = sequential_lead(*self._estimates(), self._reported, planned)
        return [*self._settings["inputs"]][lead.best] if lead.is_significant else None

    def save(self, path: PathLike) -> None:
        """Write the whole experiment, with its pending tickets, to one JSON file.

        Traffic waits only while the state is copied.
        """
        with self._saving:
            with self._lock:
                state = {name: array.copy() for name, array in saved.arrays(self._state)}
                rows, requests = self._pending.snapshot(), dict(self._requests)
                document = {
                    "settings": self._settings,
                    "name": self._name,
                    "first": self._pending.first,
                    "issued": self._pending.issued,
                    "reported": self._reported,
                    "expired": self._expired,
                    "random": self._rng.bit_generator.state,
                }
            saved.write(Path(path), document | {"requests": [*requests.items()]}, state, rows)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Go on from a saved experiment as it would have gone on, but with new ticket ids."""
        document = saved.read(Path(path))
        try:
            experiment = cls(**document["settings"])
            experiment._restore(document)
        except saved.DAMAGE as error:
            raise ReplayError(f"{path} is damaged ({error!r}). {saved.REMEDY}") from None
        return experiment

    def _restore(self, document: dict[str, Any]) -> None:
        rows, comparison = saved.pending_rows(document, self._comparison.depth), self._comparison
        check_count("issued", document["issued"], int(rows["id"].max(initial=0)))
        if not self._by_ranker and len(rows):
            items = np.sort(rows["items"])
            is_unknown = items.max() >= len(comparison.items)
            is_repeated = (np.diff(items) == 0).any()
            teams = len(comparison.inputs)
            if self._recipe.name == "pairs":
                teams += 1  # An item that both rankings offer is nobody's.
            if is_unknown or is_repeated or rows["teams"].max() >= teams:
                raise ValueError("a pending ticket has no ranking of the inputs' items")
        saved.restore(document, self._state)
        self._pending = Pending(rows, document.get("first", 0), document["issued"])
        self._rng.bit_generator.state = document["random"]
        self._pending.skip_ahead()
        self._requests = {n: [*map(tuple, lists)] for n, lists in document.get("requests", [])}
        self._name, self._expired = document.get("name", ""), document.get("expired", 0)
        self._reported = document.get("reported", document["issued"] - len(rows))

    def _start(self, comparison: Comparison) -> Any:
        if caveat := self._recipe.caveat(comparison):
            self._tell(f"{self._recipe.name}: {caveat}.")
        return self._recipe.start(comparison, self._options)

    def _tell(self, warning: str) -> None:
        if warning not in self._told:
            self._told.add(warning)
            logger.warning(warning)

    def _compared(self, request: list[Ranking] | None) -> Comparison:
        return Comparison.of(request) if request else self._comparison

    def _switch_to(self, request: Comparison) -> None:
        """A request's state shares what has been learnt with the experiment's."""
        learnt = {name: getattr(self._state, name) for name in self._recipe.shared}
        self._bound = Bound(self._start(request)._replace(**learnt), self._shown, self._rng)

    def _page(self, ranking: Ranking) -> Ranking:
        if not self._by_ranker:
            return ranking
        return tuple(item for item in ranking if not item.startswith(BLANK))

    def _ticket(self, number: int, ranking: Ranking) -> Ticket:
        ticket = Ticket(number, self._page(ranking))
        ticket.issuer = self._name
        return ticket

    def _find(self, ticket: Ticket | int | str) -> tuple[int, int, Comparison, Ranking]:
        """Its id, its row among the pending ones, its comparison, and what it showed."""
        number, pending = id_of(ticket), self._pending
        row = pending.find(number)
        if row is not None:
            comparison = self._compared(self._requests.get(number))
            ranking = comparison.named(pending.items[row])
            if not isinstance(ticket, Ticket) or (
                ticket.issuer in (None, self._name) and tuple(ticket.ranking) == self._page(ranking)
            ):
                return number, row, comparison, ranking
        elif pending.first < number <= pending.issued:
            raise ReplayError(
                f"Ticket {number} was already reported or cancelled, has expired, or was issued "
                "after the save that was loaded. Report each ticket once."
            )
        raise ReplayError(f"Ticket {number} is not from this experiment. Report it to its own.")

    def _close(self, number: int, row: int) -> None:
        self._pending.close(row)
        self._requests.pop(number, None)

    def _expire(self, now: float) -> None:
        if (seconds := self._settings["expire_after"]) is not None:
            for number in self._pending.expire(now - seconds):
                self._requests.pop(number, None)
                self._expired += 1

    def _estimates(self) -> tuple[Floats, Floats]:
        if isinstance(self._state, Summing) and self._recipe.from_sums:
            with self._lock:
                sums = Sums(self._state.products.copy())
            return self._recipe.from_sums(self._comparison, sums)
        count = len(self._comparison.inputs)
        values, variances = np.zeros(count), np.full((count, count), np.nan)
        with self._lock:
            Bound(self._state, self._shown, self._rng).estimate(values, variances)
        return values, variances

    def _reaches(self, anytime_level: float | None) -> tuple[Floats, Floats]:
        """The estimates, and by pair how far its interval reaches to each side."""
        (values, variances), planned = self._estimates(), self._settings["planned_impressions"]
        errors = anytime_reach(self._reported, planned, anytime_level) if anytime_level else Z_95
        # Identical rankings have no variance, and yet are not known to be equal at first.
        return values, errors * np.sqrt(variances + 1e-300)
