"""Multifactorial evolution: one population that solves several tasks (Zhao, Algorithm 5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Of simulated binary crossover: the higher, the nearer children lie to their parents.
_DISTRIBUTION_INDEX = 2


@dataclass
class Individual:
    """A candidate, and its factorial cost on each task: infinite where it was not evaluated."""

    genome: NDArray[np.float32]
    costs: NDArray[np.float64]
    skill_factor: int | None = None
    """The one task that it is good at, or is to be evaluated on. The first population has none, and tries all."""


def select(candidates: list[Individual], size: int) -> list[Individual]:
    """Set each candidate's skill factor to the task where it ranks best, and return the `size` fittest."""
    costs = np.array([candidate.costs for candidate in candidates])
    ranks = np.where(np.isfinite(costs), costs.argsort(axis=0, kind="stable").argsort(axis=0), np.inf)
    for candidate, own in zip(candidates, ranks, strict=True):
        candidate.skill_factor = int(own.argmin())
    # Scalar fitness is one over the best rank.
    return [candidates[index] for index in ranks.min(axis=1).argsort(kind="stable")[:size]]


def breed(
    population: list[Individual], mating_probability: float, mutation_scale: float, rng: np.random.Generator
) -> list[Individual]:
    """Return as many offspring as there are parents.

    Assortative mating: parents with one skill factor cross over, and others only with `mating_probability`. Otherwise
    each has a mutated child of its own. Vertical cultural transmission: a child takes the skill factor of a parent.
    """
    offspring: list[Individual] = []
    while len(offspring) < len(population):
        parents = [population[index] for index in rng.choice(len(population), 2, replace=False)]
        genomes, skills = [parent.genome for parent in parents], [parent.skill_factor for parent in parents]
        if skills[0] == skills[1] or rng.random() < mating_probability:
            genomes, skills = _cross(genomes[0], genomes[1], rng), [skills[index] for index in rng.integers(2, size=2)]
        for genome, skill in zip(genomes, skills, strict=True):
            mutated = genome + mutation_scale * rng.standard_normal(len(genome), np.float32)
            offspring.append(Individual(mutated, np.full_like(parents[0].costs, np.inf), skill))
    return offspring[: len(population)]


def _cross(
    first: NDArray[np.float32], second: NDArray[np.float32], rng: np.random.Generator
) -> list[NDArray[np.float32]]:
    draws = rng.random(len(first), np.float32)
    spread = np.where(draws <= 0.5, 2 * draws, 0.5 / (1 - draws)) ** (1 / (_DISTRIBUTION_INDEX + 1))
    middle, half = (first + second) / 2, spread * (first - second) / 2
    return [(middle + sign * half).astype(np.float32) for sign in (1, -1)]
