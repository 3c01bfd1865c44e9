"""What a check is."""

from replay.readout.evidence import Evidence, Failure, Finding


class Check:
    """A subclass gives the three attributes, and `test`."""

    name: str
    #: What its failure does. The verdict reads only this.
    failure: Failure
    #: It completes "No winner can be named:" or "But", as in "the split of users looks wrong".
    doubt: str = ""

    def test(self, evidence: Evidence) -> Finding | None:
        """`passed` or `failed`, or None where the check does not apply."""
        raise NotImplementedError

    def passed(self, message: str) -> Finding:
        return Finding(self.name, message)

    def failed(self, message: str, failure: Failure | None = None) -> Finding:
        """`message` gives the cause and a remedy. `failure` is for a case worse than usual."""
        return Finding(self.name, message, failure or self.failure, self.doubt)
