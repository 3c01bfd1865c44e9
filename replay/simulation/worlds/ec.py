"""The paper's e-commerce simulation: synthetic products with a price and a conversion rate."""

from dataclasses import asdict

from numpy.random import Generator

from replay.engine.environment import Environment
from replay.simulation.worlds.simulated import (
    Catalogue,
    Design,
    noisy_prediction,
    overlapping_rankings,
    simulated_world,
    single_amounts,
)
from replay.system.files import digest

PRODUCTS = 50


def products(rng: Generator) -> Catalogue:
    attraction = rng.uniform(0, 0.5, PRODUCTS)
    price = rng.uniform(1, 1000, PRODUCTS)
    conversion = rng.uniform(0, 0.5, PRODUCTS)
    variance = price**2 * conversion * (1 - conversion)
    return Catalogue(
        names=[f"product{number}" for number in range(PRODUCTS)],
        attraction=attraction,
        values=single_amounts(price, conversion, exponential=False),
        mean=price * conversion,
        variance=variance,
        predicted_variance=noisy_prediction(variance, rng),
    )


class Shop:
    key = "ec"

    def __init__(self, design: Design) -> None:
        design.check_items(PRODUCTS, "The EC simulation")
        self.design = design
        self.fingerprint = digest(self.key, asdict(design))

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        catalogue = products(rng)
        rankings = overlapping_rankings(catalogue, self.design, rng)
        return simulated_world(self.key, catalogue, rankings, self.design.users, rng)
