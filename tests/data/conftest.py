import pytest

from support import cli


@pytest.fixture
def inspect(tmp_path):
    """Run `inspect` on text or bytes."""

    def run(content, *flags, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("inspect", tmp_path / name, *flags)

    return run


@pytest.fixture
def tidy(inspect):
    """The rows of `inspect --tidy`, as (id, time, value), with None for a missing value."""

    def run(content, *flags, **options):
        table = inspect(content, "--tidy", *flags, **options).table()
        return [(name, time, None if value != value else value) for name, time, value in table.itertuples(index=False)]

    return run


@pytest.fixture
def refusal(inspect):
    def run(content, *flags, **options):
        ran = inspect(content, *flags, **options)
        assert (ran.status, ran.out) == (2, "")
        return ran.err

    return run
