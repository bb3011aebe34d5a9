import pytest
from hypothesis import HealthCheck, settings
from support import MIXED, SLOW, exported, run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def mixed_file(tmp_path_factory):
    return run(MIXED, tmp_path_factory.mktemp("mixed") / "mixed.h5")


@pytest.fixture(scope="session")
def mixed_export(mixed_file):
    return exported(mixed_file)


@pytest.fixture(scope="session")
def slow_export(tmp_path_factory):
    return exported(run(SLOW, tmp_path_factory.mktemp("slow") / "slow.h5"))
