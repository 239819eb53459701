def random_surface(seen):
    return seen.rng.choice(seen.states, seen.scenario.ris.elements)
