"""A synthetic shop in which purchases are rare and heavy-tailed, and the rankings are similar."""

from dataclasses import asdict

import numpy as np
from numpy.random import Generator

from replay.engine.environment import Environment
from replay.simulation.worlds.simulated import (
    Catalogue,
    Design,
    noisy_prediction,
    simulated_world,
    single_amounts,
)
from replay.system.files import digest

DESIGN = Design(user="pbm", rankings=3)
PRODUCTS, CONVERSION = 20, 0.03
#: The σ of log price between products, and between the purchases of one.
BETWEEN, WITHIN = 0.6, 0.5


def products(rng: Generator, sparse: bool = False) -> Catalogue:
    """In a `sparse` shop clicks are rarer, and products differ in how often a click sells them."""
    price = rng.lognormal(3.5, BETWEEN, PRODUCTS)
    attraction = rng.uniform(0.05, 0.45, PRODUCTS) / (3 if sparse else 1)
    conversion = (
        rng.uniform(0.001, 2 * CONVERSION, PRODUCTS) if sparse else np.full(PRODUCTS, CONVERSION)
    )
    variance = price**2 * conversion * (np.exp(WITHIN**2) - conversion)
    return Catalogue(
        names=[f"product{number}" for number in range(PRODUCTS)],
        attraction=attraction,
        values=single_amounts(price, conversion, False)._replace(sigma=WITHIN),
        mean=price * conversion,
        variance=variance,
        predicted_variance=noisy_prediction(variance, rng),
    )


class RarePurchases:
    """Each ranking sorts by one shared score, plus noise of its own that shrinks with overlap."""

    key = "shop"

    def __init__(self, design: Design, sparse: bool = False) -> None:
        design.check_items(PRODUCTS, "The shop simulation")
        self.design, self.sparse = design, sparse
        self.fingerprint = digest(self.key, asdict(design), sparse)

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        catalogue, design = products(rng, self.sparse), self.design
        shared = np.log(catalogue.attraction * catalogue.mean) + rng.normal(0, 0.7, PRODUCTS)
        scores = shared + rng.normal(0, (1 - design.overlap) / 2, (design.rankings, PRODUCTS))
        rankings = {f"r{n}": np.argsort(-row)[: design.depth] for n, row in enumerate(scores, 1)}
        return simulated_world(self.key, catalogue, rankings, design.users, rng)
