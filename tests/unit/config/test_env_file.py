import pytest

from tickd.config.env_file import read_env_file
from tickd.model.errors import ConfigError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_env_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = "A=1\r\n# note\r\nexport B = 'two words' # why\r\nC=pa$word\r\nD=\r\nE=é"
    (tmp_path / "env").write_bytes(text.encode(encoding))
    expected = {"A": "1", "B": "two words", "C": "pa$word", "D": "", "E": "é"}
    assert read_env_file(str(tmp_path / "env")) == expected


@pytest.mark.parametrize("line", ["hunter2", "KEY: hunter2", 'KEY="hunter2'])
def test_a_bad_line_is_named_and_not_quoted(tmp_path, line):
    (tmp_path / "env").write_text(f"A=1\n\n{line}\n")
    with pytest.raises(ConfigError, match="env:3: is not of the form NAME=value") as error:
        read_env_file(str(tmp_path / "env"))
    assert "hunter2" not in str(error.value)
