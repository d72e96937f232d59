import json
import sys

import pytest
from hypothesis import HealthCheck, settings
from samples import small_pair

from vision_gm.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pair():
    return small_pair()


@pytest.fixture
def run(capsys, monkeypatch):
    """Run the command line; return its exit status, its JSON or text, and its standard error."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["vision-gm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, json.loads(out) if "--json" in arguments else out, err

    return call
