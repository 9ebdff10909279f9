import itertools
import warnings
from importlib.util import find_spec

import pytest

from kit.postgres_server import programs, running_server

_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def port():
    if not programs() or not find_spec("psycopg"):
        reason = "PostGIS WAS NOT TESTED: install postgresql-15-postgis-3, and epagis with the extra postgis"
        warnings.warn(reason, stacklevel=1)
        pytest.skip(reason)
    with running_server() as number:
        yield number


@pytest.fixture
def schema():
    return f"town{next(_NUMBERS)}"


@pytest.fixture
def address(port, schema):
    return f"postgresql://postgres@127.0.0.1:{port}/postgres?schema={schema}"


@pytest.fixture
def sql(address, schema):
    """Runs SQL in the test's schema, in a session of its own, and gives the rows."""
    import psycopg

    with psycopg.connect(address.partition("?")[0], autocommit=True) as connection:
        connection.execute(f"SET search_path = {schema}, public")

        def run(statement):
            answer = connection.execute(statement)
            return answer.fetchall() if answer.description else None

        yield run


@pytest.fixture
def place(request, tmp_path):
    """A location of the kind that the test is parametrized with."""
    return request.getfixturevalue("address") if request.param == "postgis" else tmp_path / request.param
