from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from opqueue.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

PUBLIC_TRACES = Path(__file__).parents[2] / "shared" / "traces"


@pytest.fixture
def run():
    """Runs the command in this process. Anything that would be a traceback is raised."""

    def invoke(*arguments, input=None):
        words = [str(argument) for argument in arguments]
        return CliRunner().invoke(main, words, input=input, catch_exceptions=False)

    return invoke


@pytest.fixture
def shared():
    """The path of a public trace, which is not ours to distribute."""

    def find(name):
        if not (PUBLIC_TRACES / name).exists():
            pytest.skip("the public traces are not in ../shared/traces")
        return PUBLIC_TRACES / name

    return find
