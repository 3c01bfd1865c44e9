"""What a check is."""

from replay.live.compare.evidence import Evidence, Failure, Finding


class Check:
    """A subclass gives the three attributes, and `test`."""

    name: str
    #: What its failure does. The verdict reads only this.
    failure: Failure
    #: It completes "No winner can be named:" or "But", as in "there is a sample ratio mismatch".
    doubt: str = ""
    #: The name of the estimator that it may drop.
    drops: str | None = None

    def test(self, evidence: Evidence) -> Finding | None:
        """`passed` or `failed`, or None where the check does not apply."""
        raise NotImplementedError

    def warnings(self, evidence: Evidence) -> list[str]:
        """Doubts that the log cannot settle, and that so change no answer."""
        return []

    def passed(self, message: str, is_remark: bool = False) -> Finding:
        """A message that `is_remark` goes with the answer too."""
        return Finding(self.name, message, is_remark=is_remark)

    def failed(self, message: str, failure: Failure | None = None, doubt: str = "") -> Finding:
        """`message` gives the cause and a remedy. The others are for a case unlike the usual."""
        return Finding(self.name, message, failure or self.failure, doubt or self.doubt, self.drops)
