"""DIRV in plain Python, straight from the equations of doi:10.1145/3471158.3472235.

It shares no code with `replay`, and evaluates φ, f and g as they are written. Where the paper is
silent it follows docs/methods.md. It is also a valid `replay.Method`.
"""

import math
from collections import Counter
from typing import Any, TypeVar

Ranking = tuple[str, ...]
Key = TypeVar("Key")
#: Gains that are equal but for rounding go to the first.
TIE = 1 + 1e-9


class Values:
    def __init__(self) -> None:
        self.n, self.total, self.squares = 0, 0.0, 0.0

    def add(self, x: float) -> None:
        self.n, self.total, self.squares = self.n + 1, self.total + x, self.squares + x * x

    def mean(self) -> float:
        return self.total / self.n if self.n else 0.0

    def variance(self) -> float:
        return max(self.squares - self.total**2 / self.n, 0) / (self.n - 1) if self.n > 1 else 0.0


class ReferenceDirv:
    def __init__(
        self,
        predicted_variance: dict[str, float] | None = None,
        corrects_errors: bool = True,
        gamma: float = 1.0,
    ) -> None:
        self.predicted = predicted_variance or {}
        self.corrects_errors, self.gamma = corrects_errors, gamma

    def start(self, inputs: list[Ranking], candidates: list[Ranking] | None, rng: object) -> None:
        self.R, self.candidates = inputs, candidates
        self.D = list(dict.fromkeys(d for r in inputs for d in r))
        self.n_i, self.n_c, self.n_e = Counter[Any](), Counter[Any](), Counter[Any]()
        self.n_i_of_input, self.n_c_in_input = Counter[Any](), Counter[Any]()
        self.x, self.all_x = {d: Values() for d in self.D}, Values()

    def observe(self, ranking: Ranking, clicked: list[bool], values: list[float]) -> None:
        last = max((k for k, click in enumerate(clicked) if click), default=len(ranking))
        for k, d in enumerate(ranking):
            self.n_i[d] += 1
            self.n_e[d] += k <= last
            if clicked[k]:
                self.n_c[d] += 1
                self.n_c_in_input[d, ranking] += 1
                self.x[d].add(values[k])
                self.all_x.add(values[k])
        self.n_i_of_input[ranking] += 1

    def attraction(self, d: str) -> float:
        return (self.n_c[d] + 1) / (self.n_e[d] + 2)

    def cascade(self, d: str, r: Ranking) -> float:
        """P(c_d = 1 | r) = P(e_d = 1 | r) P(a_d = 1 | d)."""
        return math.prod(1 - self.attraction(above) for above in r[: r.index(d)]) * self.attraction(
            d
        )

    def theta(self, r: Ranking) -> float:
        return (self.n_i_of_input[r] + 1) ** -0.5 if self.corrects_errors else 1.0

    def click_probability(self, d: str, r: Ranking) -> float:
        seen = self.n_c_in_input[d, r] / max(self.n_i_of_input[r], 1)
        return self.theta(r) * self.cascade(d, r) + (1 - self.theta(r)) * seen

    def mean(self, d: str) -> float:
        return (self.x[d] if self.x[d].n else self.all_x).mean()

    def variance(self, d: str) -> float:
        observed = (self.x[d] if self.x[d].n > 1 else self.all_x).variance()
        return max(observed, self.predicted.get(d, 0.0))

    def estimate(self) -> list[float]:
        return [sum(self.click_probability(d, r) * self.mean(d) for d in r) for r in self.R]

    def phi(self, d: str, r: Ranking, n_i: float, n_c: float) -> float:
        p, (mean, variance) = self.p[d, r], self.moments[d]
        of_p, of_mean = p * (1 - p) / (n_i + 1), variance / (n_c + 1)
        return of_p * of_mean + p**2 * of_mean + mean**2 * of_p

    def f(self, o: Ranking) -> float:
        total = 0.0
        for r in self.R:
            for d in r:
                more = (1, self.cascade(d, o)) if d in o else (0, 0)
                total += self.phi(d, r, self.n_i[d] + more[0], self.n_c[d] + more[1])
        return total

    def g(self, o: Ranking) -> float:
        total = 0.0
        for r in self.R:
            for d in r:
                n_i = self.n_i_of_input[r] + (r == o)
                n_c = self.n_c_in_input[d, r] + (r == o) * self.p[d, r]
                total += self.theta(r) * self.phi(d, r, n_i, n_c)
        return total

    def gain(self, d: str, o: Ranking) -> float:
        """Of appending d to o."""
        n_i, n_c, expected = self.n_i[d], self.n_c[d], self.cascade(d, (*o, d))
        return sum(
            self.phi(d, r, n_i, n_c) - self.phi(d, r, n_i + 1, n_c + expected)
            for r in self.R
            if d in r
        )

    def greedy(self) -> Ranking:
        o: Ranking = ()
        while len(o) < len(self.R[0]):
            gains = {d: self.gain(d, o) for d in self.D if d not in o}
            o = (*o, first_best(gains))
        return o

    def objective(self, o: Ranking) -> float:
        return self.f(o) + (self.gamma * self.g(o) if self.corrects_errors else 0)

    def choose(self) -> Ranking:
        # Neither of these depends on the ranking that is being scored.
        self.p = {(d, r): self.click_probability(d, r) for r in self.R for d in r}
        self.moments = {d: (self.mean(d), self.variance(d)) for d in self.D}
        options = self.candidates or [self.greedy(), *(self.R if self.corrects_errors else [])]
        now = self.objective(())
        if now == 0:
            return min(self.R, key=self.n_i_of_input.__getitem__)
        return first_best({o: now - self.objective(o) for o in options})


def first_best(gains: dict[Key, float]) -> Key:
    best = max(gains.values())
    return next(key for key, gain in gains.items() if gain * TIE >= best)
