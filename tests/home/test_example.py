from pathlib import Path

import msgspec

from tradenet.core.group.settings import Settings
from tradenet.data.registry import from_table, make
from tradenet.home.config import read_config


def test_the_example_configuration_is_valid():
    [config] = read_config(Path(__file__).parents[2] / "configs" / "manager.toml").values()
    assert msgspec.convert(config.settings, Settings) == Settings(min_in_sync=1)


def test_the_example_provider_is_valid(tmp_path, monkeypatch):
    [config] = read_config(Path(__file__).parents[2] / "configs" / "provider.toml").values()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bars").mkdir()
    archive, yahoo, wires = (make(from_table(name, table)) for name, table in config.source.items())
    assert (archive.ttl_seconds, yahoo.poll_seconds, wires.services) == (600, 30, {"news", "industry_news"})
