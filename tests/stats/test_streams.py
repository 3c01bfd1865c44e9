from replay.stats.streams import Purpose, stream


def test_a_method_that_spawns_generators_does_not_change_the_next_method_s():
    first, second = (stream(0, "query", 0, Purpose.METHOD).spawn(1)[0].random() for _ in range(2))
    assert first == second
