import numpy as np

from replay.methods.bound import unpacked
from replay.methods.compiled import entry
from replay.stats.streams import Purpose, stream
from replay.study.engine.bulk_seeds import pcg_states
from replay.study.engine.seeds import prepare, rewound


def test_seeding_in_bulk_gives_numpys_states():
    entropies = [0, 1, 2**64, 2**128 - 1, *(3**power for power in range(81))]
    found = pcg_states([f"{entropy:032x}" for entropy in entropies])
    assert found == [np.random.PCG64(entropy).state for entropy in entropies]


def test_a_rewound_stream_is_the_stream_whether_prepared_or_not():
    prepare(7, [("a", 0), ("b", 3)])
    for query, repeat in (("b", 3), ("b", 3), ("c", 1)):
        for purpose in (Purpose.WORLD, Purpose.USERS, Purpose.METHOD):
            key = (7, query, repeat, purpose)
            assert rewound(*key).random(3).tolist() == stream(*key).random(3).tolist()


def three_draws(rng):
    return rng.random(), rng.standard_normal(), rng.standard_exponential()


def test_compiled_code_draws_numpys_numbers_from_an_unpacked_generator():
    draw = entry(three_draws)
    for query in "aba":
        key = (7, query, 0, Purpose.USERS)
        rng, plain = rewound(*key), stream(*key)
        assert draw(unpacked(rng)) == three_draws(plain)
        assert three_draws(rng) == three_draws(plain)
