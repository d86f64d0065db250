"""The command `verify` and `python -m proofs`."""

import csv
import io
import json
import os
import subprocess
import sys

import pytest

from precise_ortho import InputError
from precise_ortho.cli import verification
from precise_ortho.cli.app import run
from precise_ortho.models import tails
from proofs import __main__ as module
from proofs.catalogue import all_claims

from ..alteration import alter
from ..cases import ROOT


@pytest.fixture
def two_claims(monkeypatch):
    claims = [claim for claim in all_claims() if claim.name in ("vandermonde", "corollary_1")]
    monkeypatch.setattr(verification, "_own_claims", lambda: claims)
    monkeypatch.setattr(module, "all_claims", lambda: claims)
    return claims


def test_every_claim_holds_in_a_folder_with_other_proofs(tmp_path):
    (tmp_path / "proofs").mkdir()
    (tmp_path / "proofs" / "__init__.py").write_text("raise SystemExit('the wrong proofs')")
    command = [sys.executable, "-m", "precise_ortho", "verify", "--format", "json", "--bound", "3"]
    done = subprocess.run(command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(ROOT)}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    report, count = json.loads(done.stdout), len(all_claims())
    assert [claim["name"] for claim in report["claims"]] == [claim.name for claim in all_claims()]
    assert all(claim["verdict"] == "holds" and claim["statement"] for claim in report["claims"])
    assert {"all n", "n <= 3", "numerical"} <= {claim["scope"] for claim in report["claims"]}
    assert report["totals"] == {"claims": count, "hold": count, "fail": 0}


def test_the_command_and_the_module_print_the_same_wrapped_table(two_claims, capsys):
    assert run(["verify", "--bound", "3"]) == 0
    table = capsys.readouterr().out
    assert module.main(["--bound", "3"]) == 0 and capsys.readouterr().out == table
    assert all(text in table for text in ("holds  [n <= 3]", "[all n]", "literature", "2 claims hold, 0 fail"))
    assert max(map(len, table.splitlines())) < 120


def test_a_failed_claim_sets_the_exit_code(two_claims, monkeypatch, capsys, tmp_path):
    alter(monkeypatch, tails.tail_constant, "2 * variance", "variance")
    assert module.main(["--bound", "2"]) == 1 and "FAILS  [all n] corollary_1" in capsys.readouterr().out
    assert run(["verify", "--bound", "2", "--format", "csv", "--output", str(tmp_path / "claims.csv")]) == 1
    rows = list(csv.DictReader(io.StringIO((tmp_path / "claims.csv").read_text())))
    assert [(row["name"], row["verdict"]) for row in rows] == [("vandermonde", "holds"), ("corollary_1", "fails")]
    assert [row["statement"] for row in rows] == [claim.statement for claim in two_claims]


def test_a_claim_that_raises_fails_and_says_why(two_claims, monkeypatch, capsys):
    alter(monkeypatch, tails.tail_constant, "(2 * variance)", "0")
    assert run(["verify", "--bound", "2"]) == 1
    printed = capsys.readouterr()
    assert "raised ZeroDivisionError: division by zero" in " ".join(printed.out.split())
    assert "1 claims hold, 1 fail" in printed.out and printed.err == ""


@pytest.mark.parametrize("bound", ["1", "many"])
def test_a_bad_bound_is_refused(two_claims, capsys, bound):
    assert run(["verify", "--bound", bound]) == 2 and "--bound" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        module.main(["--bound", bound])


def test_an_install_never_takes_the_proofs_of_a_neighbour(tmp_path):
    package = tmp_path / "precise_ortho"
    (tmp_path / "proofs").mkdir()
    (tmp_path / "proofs" / "catalogue.py").touch()
    with pytest.raises(InputError, match="proofs are missing"):
        verification._proofs_folder(package)
    (package / "_proofs").mkdir(parents=True)
    (package / "_proofs" / "catalogue.py").touch()
    assert verification._proofs_folder(package) == package / "_proofs"
