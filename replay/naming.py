"""Names in any spelling."""

import re
import unicodedata


def snake(name: str) -> str:
    """`name` in lower snake case, without the mark that tells repeated headers apart."""
    name = unicodedata.normalize("NFKC", re.sub(r"#\d+$", "", name))
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).strip("_").lower()
