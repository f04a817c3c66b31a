import pytest

from tickd.config.load import load_files
from tickd.model.config import Source
from tickd.model.errors import ConfigError


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, name="tickd.toml", system=False):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / name).chmod(0o644)
        return load_files(Source(str(tmp_path / name), system))

    return load


@pytest.fixture
def errors(load):
    def errors(*arguments, **options):
        with pytest.raises(ConfigError) as error:
            load(*arguments, **options)
        return str(error.value)

    return errors
