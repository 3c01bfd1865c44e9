"""Reading out an A/B test: the checks, every estimator's lifts, the plan and the answer."""

from dataclasses import dataclass, field, replace

from replay.analysis import caveats, checks, drift, totals
from replay.analysis.answer import Judge, Verdict
from replay.analysis.cells import Measured
from replay.analysis.days import daily_impressions, lifts_by_day
from replay.analysis.estimators import ESTIMATORS
from replay.analysis.estimators.ab import AB
from replay.analysis.estimators.base import Check, Estimator
from replay.analysis.findings import Answer, Findings
from replay.analysis.lifts import Confidence
from replay.analysis.loading import Loaded
from replay.analysis.planning import needed
from replay.analysis.question import PER_IMPRESSION, PER_USER, Question
from replay.analysis.scope import selects_on_outcomes
from replay.analysis.wording import plan_sentence, with_interval
from replay.errors import ReplayError
from replay.notices import listed
from replay.store.manifest import CLICKS, Store
from replay.system.database import Connection, one_row

#: The values of --cap that are tried on heavy users, until one leaves some of the metric.
USUAL_CAPS = (0.99, 0.999, 0.9999)


@dataclass
class Readout:
    connection: Connection
    store: Store
    question: Question
    loaded: Loaded
    findings: Findings = field(default_factory=Findings)
    #: By estimator and then by `per`: what each found of the first metric.
    measured: dict[str, dict[str, Measured]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.log, self.has_users = self.loaded.log, "user" in self.store.labels
        self.confidence = Confidence(self.log.cells, len(self.log.names), self.question.anytime)
        self.estimators = [one for one in ESTIMATORS if one.applies(self.log)]
        self.per = self.question.per or PER_IMPRESSION
        if self.per == PER_USER and not self.has_users:
            raise ReplayError(
                f"--per user needs users, and {self.store.path} has none. Import the log again "
                "with --map user=COLUMN."
            )
        sql = "SELECT count(*) FILTER (total0 <> 0) FROM compared"
        (earners,) = one_row(self.connection, sql)
        self.lacks = caveats.too_small(self.log.cells, earners, self.question.metric)

    def read(self, withholding: tuple[str, ...] = ("split", "drift")) -> Findings:
        """A failure of a check that is named in `withholding` leaves the test without a winner."""
        if selects_on_outcomes(self.store, self.question.where):
            self.findings.warnings.append(
                "--where selects on what a ranker can change, so the arms may no longer be alike."
            )
        if not self.loaded.sizes:
            return self._plan_alone()
        log, findings = self.log, self.findings
        findings.control = log.names[log.control]
        findings.rankers = {name: self.loaded.sizes[name] for name in log.names}
        self._check_log()
        self._measure()
        self._plan()
        findings.days = lifts_by_day(self.connection, self.store, self.question, log)
        findings.notes += self.loaded.notes
        if coverage := self.loaded.coverage:
            if log.clicks or coverage.lists_from != "log":
                findings.notes += caveats.about_lists(coverage)
            findings.counts |= {n: getattr(coverage, n) for n in ("without_lists", "off_list")}
        findings.answer = self._answer([*withholding])
        return findings

    def _check_log(self) -> None:
        log, connection, found = self.log, self.connection, self.findings.checks
        mixed, users = checks.users_with_several_rankers(connection) if self.has_users else (0, 0)
        self.findings.counts["users_with_several_rankers"] = mixed
        # Where most users saw several rankers, it was impressions that were assigned.
        by_user = self.has_users and 2 * mixed <= users
        sizes = log.cells.by_arm(log.cells.users if by_user else log.cells.impressions)
        noun = "user" if by_user else "impression"
        found.append(checks.split(log.names, sizes, self.question.split, noun))
        if by_user:
            found.append(checks.activity(log))
        equally_active = not self.findings.failed("activity")
        if not equally_active and self.question.per is None:
            self.per = PER_USER
        if self.has_users:
            found.append(checks.several_rankers(mixed, users))
        if self.store.has_time:
            found.append(drift.drift(connection, self.question, log.names, equally_active))
        elif warning := drift.warning_by_ids(connection, self.store, log.names):
            self.findings.warnings.append(warning)

    def _measure(self) -> None:
        log, findings = self.log, self.findings
        for metric in self.question.metrics:
            for estimator in self.estimators:
                found = estimator.measure(log, metric)
                self.measured.setdefault(estimator.name, found)
                for per in [PER_IMPRESSION, PER_USER] if self.has_users else [PER_IMPRESSION]:
                    labels = metric, per, estimator.name
                    findings.lifts += self.confidence.lifts(
                        found[per], log.names, log.control, labels
                    )
        for estimator in self.estimators:
            if estimator.assumption:
                findings.assumptions[estimator.name] = estimator.assumption
            if check := estimator.check(log, self.question.metric):
                findings.checks.append(check)

    def _plan(self) -> None:
        daily = daily_impressions(self.connection, self.question)
        for name, found in self.measured.items():
            if not self.findings.failed(name):
                self.findings.needed[name] = needed(
                    self.log, found[self.per], self.confidence, self.question.lift, daily
                )

    def _plan_alone(self) -> Findings:
        for estimator in self.estimators:
            self.measured[estimator.name] = estimator.measure(self.log, self.question.metric)
        reasons = ["The log does not have two rankers to compare, so this is a plan for a test."]
        if self.lacks:
            headline, reasons = "This log is too small to plan a test on.", [*reasons, self.lacks]
        else:
            self._plan()
            plan = plan_sentence(self.findings.needed, self.question.lift)
            headline = plan or f"{self.question.metric} does not vary, so no test can be planned."
            reasons.append(
                f"A test of two rankers with equal traffic then finds such a lift in "
                f"{self.question.metric} per {self.per} four times in five."
            )
        if "ranker" not in self.store.labels:
            reasons.append("If the log does name rankers, import it with --map ranker=COLUMN.")
        self.findings.answer = Answer(headline, reasons, per=self.per)
        return self.findings

    def usable(self, verdict: str) -> Estimator | None:
        """The last estimator that may give this verdict, and whose check passed."""
        able = [one for one in self.estimators if one.verdict == verdict]
        return next((one for one in reversed(able) if not self.findings.failed(one.name)), None)

    def _verdict(self, estimator: Estimator) -> Verdict:
        measured = self.measured[estimator.name][self.per]
        return Verdict(estimator.name, measured, self.confidence.winner(measured))

    def _under_cap(self) -> tuple[str, int | None]:
        """Plain A/B under a usual --cap, in words, and its winner."""
        connection, log = self.connection, self.log
        for cap in USUAL_CAPS:
            question = replace(self.question, cap=cap, since=None)
            try:
                totals.choose_compared(connection, question, log.names)
            except ReplayError:
                continue
            cells = totals.load_cells(connection, self.store, question, len(log.names))
            totals.choose_compared(connection, self.question, log.names)
            measured = AB().measure(replace(log, cells=cells), question.metric)[self.per]
            confidence = replace(self.confidence, cells=cells)
            labels = question.metric, self.per, AB.name
            rows = confidence.lifts(measured, log.names, log.control, labels)
            rows = sorted(rows, key=lambda row: -row.difference)[:2]
            lifts = "; ".join(f"{row.ranker} {with_interval(row)}" for row in rows)
            return f"With --cap {cap} the lift is: {lifts}.", confidence.winner(measured)
        return "Leave them out with --where.", None

    def _check_heavy_users(self, sure: Verdict) -> bool:
        """Whether there is a winner that would not win without their weight."""
        heavy, share = checks.heavy_users(self.connection, self.per == PER_USER)
        if not heavy:
            self.findings.checks.append(
                Check("heavy_user", True, "No small group of users dominates the result.")
            )
            return False
        result, winner = self._under_cap()
        message = f"Heavy users hold {share:.0%} of the variance: {listed(heavy, 5)}. {result}"
        self.findings.checks.append(Check("heavy_user", False, message))
        return sure.winner not in (None, winner)

    def _answer(self, withholding: list[str]) -> Answer:
        about_log = self.loaded.left_out + caveats.left_out_at_import(
            self.store, self.log.cells.totals[CLICKS].sum()
        )
        if self.lacks:
            self.findings.needed.clear()
            headline = "This log is too small to tell the rankers apart."
            return Answer(headline, [self.lacks, *about_log], per=self.per)
        sure, likely = self._verdict(self.usable("sure") or AB()), self.usable("likely")
        if self.has_users and self._check_heavy_users(sure):
            withholding.append("heavy_user")
        if caveats.lacks_empty_searches(self.store) and self.per == PER_IMPRESSION:
            remedy = "Import the log again: this release keeps them."
            headline = "No winner can be named: the store lacks the searches that found nothing."
            return Answer(headline, [*about_log, remedy])
        judge = Judge(
            self.log,
            self.confidence,
            self.findings,
            self.question.metric,
            self.per,
            sure,
            self._verdict(likely) if likely else None,
        )
        answer = judge.answer(withholding)
        hint = [] if self.log.clicks else [caveats.NO_LISTS]
        return replace(answer, reasons=[*answer.reasons, *about_log, *hint])
