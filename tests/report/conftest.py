import pytest

from epizoo.language import load


@pytest.fixture
def source_of(tmp_path):
    def read(text):
        path = tmp_path / "model.yaml"
        path.write_text("epizoo: 1\ntime: {unit: year, start: 0, stop: 1, step: 1/16}\n" + text, "utf-8")
        return load(str(path))

    return read
