"""What a check is."""

from replay.compare.evidence import Evidence, Failure, Finding


class Check:
    """A subclass gives the three attributes, and `test`."""

    name: str
    #: What its failure does. The verdict reads only this.
    failure: Failure
    #: It completes "No winner can be named:" or "But", as in "the split of users looks wrong".
    doubt: str = ""
    #: The name of the estimator that it may drop.
    drops: str | None = None

    def test(self, evidence: Evidence) -> Finding | None:
        """`passed` or `failed`, or None where the check does not apply."""
        raise NotImplementedError

    def passed(self, message: str) -> Finding:
        return Finding(self.name, message)

    def failed(self, message: str, failure: Failure | None = None, doubt: str = "") -> Finding:
        """`message` gives the cause and a remedy. The others are for a case unlike the usual."""
        return Finding(self.name, message, failure or self.failure, doubt or self.doubt, self.drops)
