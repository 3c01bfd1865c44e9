import numba

import replay
from replay.evaluation.warm_up import warm_up


def test_it_compiles_the_loops_that_a_real_replay_calls(news, monkeypatch):
    called = set()

    def loop_for(method):
        return lambda *arguments: called.add(tuple(map(numba.typeof, arguments)))

    monkeypatch.setattr("replay.engine.batch.loop_for", loop_for)
    warm_up("tdm,dirv")
    ahead = called.copy()
    called.clear()
    replay.run(news, methods="tdm,dirv", repeats=4, impressions=10)
    assert len(ahead) == 2
    assert called == ahead
