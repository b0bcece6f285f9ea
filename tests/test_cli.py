import io
import json
import re
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dtr_core
from dtr_core.analysis import analysis_to_toml
from dtr_core.cli import main
from dtr_core.files import actg175
from dtr_core.simulations.example_file import example_study
from tests.support import DATA, ROOT, serving, shared, simulated


@pytest.fixture
def analysis_file(tmp_path):
    (file := tmp_path / "analysis.toml").write_text(analysis_to_toml(simulated()), encoding="utf-8")
    return file


def test_run_writes_what_the_python_interface_gives(analysis_file, tmp_path, capsys):
    assert main(["run", str(analysis_file), "--out", str(tmp_path / "out")]) == 0
    assert "Add --best-rule for the recommendation" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "out" / "surface.csv", engine="pyarrow")
    assert written.columns.tolist() == ["estimator", "psi_1", "psi_2", "value", "se", "ess", "delta_1", "delta_2"]
    assert written["estimator"].unique().tolist() == ["nIPW", "nGCW", "nBCW", "nAIPW", "nAGCW", "nABCW"]
    assert written.equals(dtr_core.estimate(simulated()).to_frame())
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    best = written.loc[written.query("estimator == 'nGCW'")["value"].idxmax()]
    assert (summary["n_read"], summary["n_used"]) == (300, 300)
    assert summary["best"]["nGCW"] == {"psi": [best.psi_1, best.psi_2], "value": best.value, "se": best.se}


@pytest.mark.parametrize(
    ("flags", "printed"),
    [([], ["nAIPW"]), (["--choose-by", "GCW"], ["GCW"]), (["--estimators", "nIPW,nGCW"], ["nIPW", "nGCW"])],
)
def test_run_prints_one_estimator_unless_asked_for_more(analysis_file, tmp_path, capsys, flags, printed):
    assert main(["run", str(analysis_file), "--out", str(tmp_path), *flags]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines() if "peaks at" in line] == printed


def test_run_writes_the_answer_and_its_checks_when_asked(analysis_file, tmp_path):
    assert main(["run", str(analysis_file), "--out", str(tmp_path), "--all", "--compare", "350,450"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["best_rule"]["honest"]["value"] == dtr_core.honest_value(simulated(), "nAIPW").value
    rows = {
        "comparisons": 6,
        "baseline_stage_1": 1,
        "baseline_stage_2": 3,
        "bootstrap_optimum": 18,
        "bootstrap_surface": 6,
    }
    assert {name: len(pd.read_csv(tmp_path / f"{name}.csv")) for name in rows} == rows
    assert pd.read_csv(tmp_path / "sensitivity.csv")["setting"].nunique() == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.toml --out out", "Cannot read the analysis file absent.toml"),
        ("run analysis.toml --out out --estimators IWP", "There is no estimator “IWP”"),
        ("run analysis.toml --out analysis.toml/inside", "Choose another --out"),
        ("run analysis.toml --out out --compare 1", "needs 2 thresholds"),
        ("report analysis.toml --out .", "Choose another --out"),
        ("study sim1 --replicates 1 --out out", "replicates: the value should be greater than or equal to 2"),
        ("study sim1 --c 99 --out out", "Take c below"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(analysis_file, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(analysis_file.parent)
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_a_port_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["--port", str(taken.getsockname()[1])]) == 2
    assert "Choose another --port" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "said"), [("ACTG175.txt", ""), ("bmiData.csv", "checksum"), ("absent", "answered 404")]
)
def test_fetch_data_checks_what_it_gets(tmp_path, monkeypatch, capsys, name, said):
    with serving(shared("data")) as address:
        monkeypatch.setenv("DTR_ACTG175_URL", f"{address}/{name}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert main(["fetch-data", "--dir", str(tmp_path)]) == (2 if said else 0)
    assert said in capsys.readouterr().err
    assert (tmp_path / "ACTG175.txt").exists() == (not said)
    monkeypatch.setenv("DTR_DATA_DIR", str(tmp_path))
    assert said or actg175.find_actg175() == tmp_path / "ACTG175.txt"


def test_the_references_examples_run(tmp_path, monkeypatch, capsys):
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    settings, program = (re.search(rf"```{kind}\n(.*?)```", text, re.DOTALL)[1] for kind in ("toml", "python"))
    data = pd.read_csv(io.BytesIO(example_study())).set_axis(
        ["id", "pressure", "age", "sex", "drug", "pressure_after"], axis=1
    )
    data.assign(drug=data.drug.str.split().str[0]).to_csv(tmp_path / "patients.csv", index=False)
    (tmp_path / "analysis.toml").write_text(settings, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(program, {})
    assert "The rule does better than treating everyone alike" in capsys.readouterr().out


def test_a_result_that_excel_holds_open_costs_no_work(analysis_file, tmp_path, monkeypatch, capsys):
    (tmp_path / "surface.csv").write_text("old")
    write = Path.write_text

    def as_on_windows(file, *arguments, **options):
        if file.name == "surface.csv":
            raise PermissionError(13, "Permission denied", str(file))
        return write(file, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", as_on_windows)
    assert main(["run", str(analysis_file), "--out", str(tmp_path), "--estimators", "nIPW"]) == 2
    assert "Excel has it open" in capsys.readouterr().err and (tmp_path / "summary.json").exists()
    assert pd.read_csv(tmp_path / "surface (new).csv", engine="pyarrow").equals(
        dtr_core.estimate(simulated(), ["nIPW"]).to_frame()
    )


def test_a_cp1252_pipe_keeps_every_sign(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), "cp1252", write_through=True))
    assert (
        main(
            ["run", str(DATA / "cases" / "dropout.toml"), "--out", str(tmp_path), "--best-rule", "--estimators", "nIPW"]
        )
        == 0
    )
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    said = pipe.getvalue().decode("cp1252")
    assert "?" not in said and all(
        words in said for words in ("a1 = 0 followed by a2 = 0", "interval -0.", "lambda_bias")
    )


def test_help_loads_no_numerical_library():
    script = "import sys, dtr_core.cli; print({'numpy', 'pydantic'} & set(sys.modules), dtr_core.analysis.Data().seed)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["set()", "1"]
