"""How often the one-sigma interval of a canonical beta_c covers the exact value."""

import sys
import tempfile
from pathlib import Path

import hpcic_analysis
import numpy as np
from common import table

import hpcic

CAMPAIGNS = int(sys.argv[1]) if sys.argv[1:] else 200


def coverage(graph: str, sizes: list[int]) -> tuple[object, ...]:
    """Each model is a campaign of its own: it shares no random number with another."""
    models = [{"name": str(n), "graph": graph, "seeds": [n]} for n in range(1, CAMPAIGNS + 1)]
    campaign = {"sizes": sizes, "algorithm": "sw", "steps": 2000, "model": models}
    with tempfile.TemporaryDirectory() as folder:
        path = hpcic.run(campaign, Path(folder, "a.h5"), ranks=2, quiet=True).path
        pulls = np.array([model.deviation for model in hpcic_analysis.analyze(path).models])
    within = (f"{(abs(pulls) < n).mean():.1%}" for n in (1, 2))
    return graph, " ".join(map(str, sizes)), *within, pulls.mean(), pulls.std()


if __name__ == "__main__":
    cases = {"square": [8, 16, 32], "kagome": [8], "penrose": [16, 25, 41]}
    header = "graph | sizes | within 1 error | within 2 | mean deviation / error | its spread"
    table(header, (coverage(graph, sizes) for graph, sizes in cases.items()))
