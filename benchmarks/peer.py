"""The headline figures in one run of about three minutes: beside mcising's Swendsen-Wang sweep,
on small tori, for other models, at a first start, and for the largest cubic torus."""

import compileall
import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import hpcic_analysis
import tomli_w
from common import HPCIC, Timer, command, medians, seconds, step_timer, table
from graphs import ratios
from mcising._core import IsingSimulation
from scaling import probed

import hpcic
from hpcic.kernel.simd import cpu, gathers

BETA_C = {"square": 0.4406868, "cubic": 0.2216546}
Row = tuple[object, ...]


def peer_timer(name: str, size: int, bonds: int) -> Timer:
    simulation = IsingSimulation(size, 1.0, 0.0, 0.0, 0.0, 1, "swendsen_wang", name)
    temperature, sweeps = 1 / BETA_C[name], max(1, 10**6 // bonds)
    simulation.sweep(max(25, sweeps), temperature=temperature)

    def sweep() -> None:
        simulation.sweep(sweeps, temperature=temperature)

    return lambda: seconds(sweep) * 1e9 / sweeps / bonds


def beside_peer(name: str, size: int) -> Row:
    graph = hpcic.build_graph(name, size)
    timers = {
        "peer": peer_timer(name, size, len(graph.bonds)),
        "ic": step_timer(graph, updates=6e6),
        "sw": step_timer(graph, BETA_C[name], updates=6e6),
    }
    peer, invaded, sweep = medians(timers, 9 if len(graph.bonds) > 10**6 else 41).values()
    return name, size, peer, invaded, peer / invaded, sweep, peer / sweep


def with_avx2_only() -> list[str]:
    """The row of the square lattice at L = 256 from another process, where the CPU has more."""
    features = {"NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt"}
    name = {"NUMBA_CPU_NAME": "znver3" if cpu.cpu_name().startswith("znver") else "haswell"}
    return command(sys.executable, __file__, "256", env=os.environ | features | name).split()


def task_cost(path: Path, model: dict[str, object], size: int, seeds: int, steps: int) -> float:
    """Nanoseconds per bond and step of whole tasks, with their set-up and storing."""
    path.unlink(missing_ok=True)
    keys = {"sizes": [size], "seeds": f"1-{seeds}", "bunches": 11, "steps": steps}
    hpcic.run(keys | {"model": [{"graph": "square"} | model]}, path, quiet=True)
    tasks = hpcic_analysis.load(path).models[0].tasks
    return sum(t.seconds for t in tasks) * 1e9 / sum(t.steps_done * t.bonds for t in tasks)


def small_tori(folder: Path) -> Iterator[Row]:
    campaigns = (256, 1, 100), (32, 2, 1000), (16, 6, 1000), (8, 12, 1000)
    invaded, sweep = (
        medians({c[0]: partial(task_cost, folder / "small.h5", model, *c) for c in campaigns})
        for model in ({}, {"algorithm": "sw", "beta": BETA_C["square"]})
    )
    for L in invaded:
        yield L, invaded[L], invaded[L] / invaded[256], sweep[L], sweep[L] / sweep[256]


def other_models() -> Iterator[Row]:
    for group, members in groupby(ratios(rounds=15, updates=1.5e6), key=lambda row: row[0]):
        _, names, _, invaded, sweep = zip(*members, strict=True)
        slowest = names[max(range(len(names)), key=lambda n: max(invaded[n], sweep[n]))]
        yield group, _span(invaded), _span(sweep), slowest


def _span(values: tuple[float, ...]) -> str:
    return " to ".join(f"{value:.2f}" for value in sorted({min(values), max(values)}))


def first_runs(folder: Path) -> Iterator[Row]:
    """Seconds for the whole command `hpcic run`, with its analysis, on a tiny torus."""
    for package in (hpcic, hpcic_analysis):  # as installing does
        compileall.compile_dir(package.__path__[0], quiet=1)
    models = {
        "square, ic": {"graph": "square"},
        "square, sw": {"graph": "square", "algorithm": "sw", "beta": 0.44},
        "cubic, q = 3, sw that tunes, bunches": {"graph": "cubic", "q": 3, "algorithm": "sw"},
    }
    for number, (title, model) in enumerate(models.items()):
        campaign = folder / f"{number}.toml"
        store = "bunches" if "bunches" in title else "steps"
        keys = {"sizes": [6], "steps": 64, "store": store, "model": [model]}
        campaign.write_text(tomli_w.dumps(keys))
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder / f"cache-{number}")}
        lines = ([*HPCIC, "run", campaign, "-o", folder / f"{number}-{n}.h5"] for n in range(3))
        cold, *warm = (seconds(lambda w=words, e=env: command(*w, env=e)) for words in lines)
        yield title, cold, min(warm)


def main() -> None:
    print(f"{cpu.cpu_name()}, {cpu.LANES} lanes, gathers {gathers.chosen().__name__}")
    tori = [*(("square", L) for L in (64, 256, 1024)), *(("cubic", L) for L in (32, 128))]
    header = "graph | L | mcising | hpcic ic | times faster | hpcic sw | times faster"
    table(header, (beside_peer(*torus) for torus in tori))
    if "avx512f" in cpu.cpu_features():
        table(f"compiled for AVX2: {header}", [with_avx2_only()])
    table("model | ic / square Ising | sw / square Ising | the slowest", other_models())
    with tempfile.TemporaryDirectory() as folder:
        table("L | ic | over L = 256 | sw | over L = 256", small_tori(Path(folder)))
        table("model | first run, s | later run, s", first_runs(Path(folder)))
    memory = probed("cubic", 256**3, steps=3)
    table("cubic L = 256: peak bytes a bond, all included", [(memory["peak"] / memory["bonds"],)])


if __name__ == "__main__":
    if sys.argv[1:]:
        row = beside_peer("square", int(sys.argv[1]))
        print(*(f"{cell:.2f}" if isinstance(cell, float) else cell for cell in row))
    else:
        main()
