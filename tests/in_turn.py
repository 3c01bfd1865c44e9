"""A user's own method: an A/B test that takes the input rankings in turn."""


class InTurn:
    name = "in-turn"

    def start(self, inputs, candidates, rng):
        self.inputs, self.step = inputs, 0
        self.totals = dict.fromkeys(inputs, 0.0)

    def choose(self):
        self.step += 1
        return self.inputs[self.step % len(self.inputs)]

    def observe(self, ranking, clicked, values):
        self.totals[ranking] += sum(values)

    def estimate(self):
        return [self.totals[ranking] for ranking in self.inputs]
