import copy

import pytest

from hdt_pp.study import loading
from hdt_pp.study.document import read_study_file
from tests.study.nets import village_net


@pytest.fixture(scope="session")
def village():
    return village_net()


@pytest.fixture
def study_of(tmp_path, village, monkeypatch):
    """Loads a study of the village from its text, and p.csv from its own. In both, ¶ ends a line."""

    def load(text, csv="", net=village, **files):
        monkeypatch.setattr(loading, "load_network", lambda *_: copy.deepcopy(net))  # reading JSON is slow
        texts = {f"{name}.csv": content for name, content in {"p": csv, **files}.items()}
        for name, content in {"s.toml": f'network = "net.json"¶{text}', **texts}.items():
            (tmp_path / name).write_text(content.replace("¶", "\n").replace("@", "2024-02-13 "), "utf-8")
        return loading.load_study(read_study_file(tmp_path / "s.toml")[0], tmp_path)

    return load
