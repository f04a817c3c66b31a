import pytest


@pytest.fixture
def store_url(database):
    return database.url
