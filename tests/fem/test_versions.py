import importlib

import dolfinx
import pytest

from rbl_fenicsx import fem


@pytest.mark.parametrize(("version", "notes"), [("0.10.0.post5", 1), ("0.11.0", 0), ("0.12.0.dev0", 1)])
def test_another_dolfinx_runs_with_a_note(version, notes, monkeypatch, caplog):
    monkeypatch.setattr(dolfinx, "__version__", version)
    importlib.reload(fem)
    assert [f"DOLFINx {version} is untested" in text for text in caplog.messages] == [True] * notes


def test_an_older_dolfinx_is_refused(monkeypatch):
    monkeypatch.setattr(dolfinx, "__version__", "0.9.0")
    with pytest.raises(ImportError, match=r"0\.9\.0 is too old"):
        importlib.reload(fem)
