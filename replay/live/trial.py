"""`Trial`: what to show for a request, and what to log."""

import math
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from replay import limits
from replay.errors import ReplayError, check_choice, check_count, check_number
from replay.live.draws import draws, weighted
from replay.live.schedule import read_schedule
from replay.methods.mixing import competitive_pairs, enumerated, shuffled, team_draft
from replay.system.files import PathLike
from replay.trials import AS_AB, METHODS, RECORD_FORMAT, SCHEDULED

_INTERLEAVING = {"tdm": team_draft, "pairs": competitive_pairs}
#: Without `top`, `enumerated` takes a depth of up to this.
MOST_ENUMERATED = 4


class Shown(NamedTuple):
    #: The items to show, as they were given.
    ranking: list[Any]
    #: Plain JSON values, to log. docs/records.md describes the fields.
    record: dict[str, Any]


class _Request(NamedTuple):
    #: By ranker, as text and cut to the depth. A missing list is left out.
    lists: dict[str, list[str]]
    #: The items that were not given as text, by their text.
    originals: dict[str, Any]
    notes: list[str]
    #: By ranker, without the cut.
    whole: dict[str, list[str]]


def _text(value: Any) -> str | None:
    """None for no id: an empty one, or the NaN that a data frame gives for a missing one."""
    if type(value) is str:
        return value or None
    is_nan = isinstance(value, Real) and math.isnan(value)
    return None if value is None or is_nan else str(value) or None


def _plain(value: Any) -> str | float | bool | None:
    """A value of a context, as JSON can hold it."""
    if isinstance(value, bool):
        return value
    if isinstance(value, Real | Decimal):
        return float(value) if math.isfinite(value) else None
    return _text(value)


def _checked_top(method: str, depth: int, top: int | None) -> int:
    """The positions that `enumerated` shuffles."""
    if top is not None:
        if method != "enumerated":
            raise ReplayError(f"{method} takes no top. Leave it out, or use the method enumerated.")
        check_count("top", top, 1, depth)
    elif method == "enumerated" and depth > MOST_ENUMERATED:
        raise ReplayError(
            f"enumerated would shuffle all {depth} positions. No ordering would repeat, so no "
            "replay could use the log. Give top=3 to shuffle only the first three. With "
            f"top={depth} it shuffles all, and gives the rankings that it gave without top."
        )
    return top or depth


class Trial:
    """One live test, served from any number of processes or threads. It keeps no state.

    Args:
        name: The test's name. It decides who sees what, so each test needs its own.
        rankers: The rankers' names.
        method: `ab`, `decomposed`, `learned`, `tdm`, `pairs`, `enumerated`, `dirv`, `contrast` or
            `thompson`. docs/serving.md says what each shows.
        control: The ranker that `compare` sets the others against.
        depth: The number of positions that are shown.
        split: Each ranker's share of the users, in an A/B test. By default they are equal.
        schedule: A file from `replay compare --by query`, for the methods that adapt.
        explore: The share of impressions that show the user's list shuffled, for `replay screen`.
        assign: What is randomised: each "user", or each "impression". By default A/B tests and
            interleavings go by user.
        top: How many positions `enumerated` shuffles.

    Raises:
        ReplayError: If the arguments do not fit the method. Once a trial is made, `show` raises no
            error.

    Example:
        >>> trial = replay.Trial("spring", ["old", "new"], control="old")
        >>> lists = {"old": ["a", "b"], "new": ["b", "a"]}
        >>> shown = trial.show(lists, impression="request-1", user="user-7")
        >>> shown.ranking == lists[shown.record["ranker"]]
        True
    """

    def __init__(
        self,
        name: str,
        rankers: Sequence[str],
        method: str = "ab",
        *,
        control: str | None = None,
        depth: int = 10,
        split: Mapping[str, float] | None = None,
        schedule: PathLike | None = None,
        explore: float = 0.0,
        assign: str | None = None,
        top: int | None = None,
    ) -> None:
        check_choice("method", method, METHODS)
        check_count("depth", depth, 1, limits.RANKING_ITEMS)
        names = [] if isinstance(rankers, str) else [str(ranker) for ranker in rankers]
        if isinstance(rankers, Set):  # A set's order differs from one process to the next.
            names.sort()
        check_number("explore", explore, 0, 1)
        if explore and method not in AS_AB:
            raise ReplayError(f"{method} cannot explore. Use the method ab.")
        if not _text(name):
            raise ReplayError("A trial needs a name, such as 'spring'. It decides who sees what.")
        if not (1 if explore else 2) <= len({*names} - {""}) == len(names):
            raise ReplayError(
                f"A trial needs two or more different rankers, not {rankers!r}. With explore, one "
                "will do."
            )
        self._control = None if control is None else str(control)
        if self._control is not None:
            check_choice("control", self._control, names)
        if method == "pairs" and len(names) > 2:
            raise ReplayError(f"pairs takes two rankers, and there are {len(names)}. Use tdm.")
        if split is not None and method not in AS_AB:
            raise ReplayError(f"{method} takes no split, since it shows all rankers to all users.")
        if schedule is not None and method not in SCHEDULED:
            raise ReplayError(f"{method} takes no schedule. Use dirv, contrast or thompson.")
        if split is not None and not (isinstance(split, Mapping) and {*split} == {*names}):
            raise ReplayError(f"split must give a share for each of {names}, but it is {split!r}.")
        if assign is None:
            assign = "user" if method in (*AS_AB, *_INTERLEAVING) else "impression"
        check_choice("assign", assign, ("user", "impression"))
        if assign == "user" and method in SCHEDULED:
            raise ReplayError(
                f"{method} changes its schedule each day, so it cannot keep a user on one ranking. "
                'Use assign="impression", or the method learned.'
            )
        self._top = _checked_top(method, depth, top)
        self._by_user = assign == "user"
        self._shares = [split[ranker] if split else 1 for ranker in names]
        for ranker, share in zip(names, self._shares, strict=True):
            check_number(f"The share of {ranker!r}", share, 1e-9)
        self._name, self._rankers, self._method, self._depth = str(name), names, method, depth
        self._split = None
        if method in AS_AB:
            total = sum(self._shares)
            self._split = {n: float(s / total) for n, s in zip(names, self._shares, strict=True)}
        self._explored_share = explore
        self._schedule = None if schedule is None else read_schedule(schedule)
        for entry in (self._schedule or {}).values():
            if not entry.inputs.keys() <= {*names}:
                raise ReplayError(
                    f"{schedule} is for the rankers {[*entry.inputs]}, and this trial has {names}. "
                    "Name this trial's own schedule."
                )

    def show(
        self,
        lists: Mapping[str, Iterable[Any] | None],
        impression: Any,
        user: Any = None,
        query: Any = None,
        *,
        time: Any = None,
        context: Mapping[str, Any] | None = None,
    ) -> Shown:
        """Choose the ranking for one request.

        Faulty lists raise no error: they give a usable ranking, and a note in the record.

        Args:
            lists: Each ranker's items for this request.
            impression: The request's own id.
            user: The id of the user, or of the guest's browser.
            query: What the user asked for.
            time: The request's time, which is only logged.
            context: Further values to log. Texts are segments for `compare`, and numbers are
                metrics.

        Returns:
            The `ranking` to show, and the `record` to log as JSON.
        """
        request, ranker, teams, explored = self._read(lists), None, None, False
        impression, user, query = _text(impression), _text(user), _text(query)
        if impression is None:
            impression = uuid.uuid4().hex
            request.notes.append("no impression id, so one was made up")
        # By user, an A/B test keeps a user with one ranker, and a reload shows the same mixture.
        who = ("user", user) if self._by_user and user is not None else ("impression", impression)
        if self._method in AS_AB:
            ranker = self._rankers[weighted(self._shares, next(draws(self._name, *who)))]
            items = self._list_of(ranker, request)
            if self._explored_share:
                random = draws(self._name, "explore", impression)
                if explored := next(random) < self._explored_share:
                    items = shuffled(request.whole.get(ranker, items), self._depth, random)
        elif mix := _INTERLEAVING.get(self._method):
            offered = [request.lists.get(name, []) for name in self._rankers]
            items, numbers = mix(offered, self._depth, draws(self._name, *who, query or ""))
            teams = [None if number is None else self._rankers[number] for number in numbers]
        else:
            key = (*who, query or "") if who[0] == "user" else who
            ranker, items = self._draw(request, query, draws(self._name, *key))
        record = {
            "format": RECORD_FORMAT,
            "trial": self._name,
            "method": self._method,
            "impression": impression,
            "user": user,
            "query": query,
            "ranker": ranker,
            "items": items,
            "teams": teams,
            "lists": request.lists,
            "notes": request.notes,
            "split": self._split and {**self._split},
            "explored": explored,
            "control": self._control,
        }
        if isinstance(context, Mapping):
            record["context"] = {str(key): _plain(value) for key, value in context.items()}
        elif context is not None:
            request.notes.append("the context is no mapping")
        if time is not None:
            record["time"] = time if isinstance(time, int | float) else str(time)
        originals = request.originals
        return Shown(
            [originals.get(item, item) for item in items] if originals else [*items], record
        )

    def _read(self, lists: Any) -> _Request:
        request = _Request({}, {}, [], {})
        given = lists if isinstance(lists, (dict, Mapping)) else {}
        for ranker in self._rankers:
            offered = given.get(ranker)
            if isinstance(offered, (str, bytes)) or not hasattr(offered, "__iter__"):
                request.notes.append(f"no list of {ranker}")
                continue
            items = [*offered]  # type: ignore[misc]
            if {*map(type, items)} != {str}:
                request.originals.update((str(item), item) for item in items)
                items = ["" if item is None else str(item) for item in items]
            distinct = dict.fromkeys(items)
            distinct.pop("", None)
            if len(distinct) < len(items):
                request.notes.append(f"repeated or empty items in the list of {ranker}")
            request.whole[ranker] = whole = [*distinct]
            request.lists[ranker] = whole[: self._depth]
        return request

    def _list_of(self, ranker: str, request: _Request) -> list[str]:
        """An empty list is shown as it is: that the ranker finds nothing is part of the test."""
        if ranker in request.lists:
            return [*request.lists[ranker]]
        return [*max(request.lists.values(), key=len, default=[])]

    def _draw(
        self, request: _Request, query: str | None, random: Iterator[float]
    ) -> tuple[str | None, list[str]]:
        """The ranker whose list is shown, if it was drawn as such, and the items."""
        if self._method == "enumerated":
            if next(random) < 0.5:
                return None, enumerated([*request.lists.values()], self._top, self._depth, random)
        elif (entry := (self._schedule or {}).get(query or "")) is None:
            request.notes.append("no schedule for this query")
        elif entry.inputs != request.lists:
            request.notes.append("the schedule is for other lists")
        else:
            return None, [*entry.rankings[weighted(entry.shares, next(random))]]
        ranker = self._rankers[int(next(random) * len(self._rankers))]
        return ranker, self._list_of(ranker, request)
