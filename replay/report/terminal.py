"""Results as text: the answer first, then one table. `details` has the other tables."""

import textwrap

from replay.report import about
from replay.report.grid import Grid, printable
from replay.report.views import Block, view_of
from replay.results.base import Result

WIDTH = 100


def _text(block: Block) -> str:
    if isinstance(block, Grid):
        return block.text()
    if isinstance(block, tuple):
        return "\n  ".join([block[0], *map(printable, block[1])])
    wrap = textwrap.TextWrapper(WIDTH, break_on_hyphens=False, break_long_words=False)
    return "\n".join(wrap.fill(printable(sentence)) for sentence in block if sentence)


def _joined(blocks: list[Block]) -> str:
    return "\n\n".join(filter(None, map(_text, blocks)))


def brief(result: Result) -> str:
    view = view_of(result)
    return _joined([[result.answer.headline, *view.first_reasons()], *view.brief()])


def details(result: Result) -> str:
    view, answer = view_of(result), result.answer
    notes: Block = [*about.notes(result)]
    return _joined([[answer.headline, *answer.reasons], *view.brief(), *view.details(), notes])
