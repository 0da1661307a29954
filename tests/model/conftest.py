import pytest

import sojourn as sj


@pytest.fixture
def linked(tmp_path):
    """Load a model whose parameter x is linked to a table with the given text."""

    def linked(table, keys="", *, groups=None, flow='to = "A", total = 1', start="2021-03-01"):
        (tmp_path / "table.csv").write_text(table, encoding="utf-8")
        (tmp_path / "model.toml").write_text(
            f"format = 1\ngroups = {groups or []}\nflows = [{{ {flow} }}]\n"
            f'[parameters]\nx = {{ file = "table.csv"{", " * bool(keys)}{keys} }}\n'
            f"[compartments]\nA = 0\n[simulation]\n{f'start = {start}' if start else ''}\n",
            encoding="utf-8",
        )
        return sj.load(tmp_path / "model.toml")

    return linked
