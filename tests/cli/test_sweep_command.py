"""`jaxdet sweep` and `jaxdet report`, run in this process."""

import inspect
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from sweeping import OPTIONS, made_up_sweep, small_sweep

import jaxdet
from jaxdet.cli import main, sweep
from jaxdet.cli.report import present
from jaxdet.sweeps import devices, run

SWEEP = f"sweep --detector omniscient {OPTIONS} --trials 2e2"
VERSION_1 = Path(__file__).parents[1] / "sweeps" / "version-1"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run a command line without the settings that it makes for a whole process."""
    monkeypatch.setattr(main, "keep_compiled_programs", lambda: None)
    monkeypatch.setattr(sweep, "use_all_cores", lambda: None)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main.run(line.split()), *capsys.readouterr())


def test_shards_then_a_report_give_pythons_numbers(command):
    assert "Shard 1/2 is done" in command(f"{SWEEP} --out r --shard 1/2")[1]
    code, out, _ = command(f"{SWEEP} --out r --shard 0/2 --pf 0.05")
    expected = small_sweep("omniscient").summary(0.05)[0]
    assert code == 0
    assert f"{expected.pd:.3f} [{expected.pd_low:.3f}, {expected.pd_high:.3f}]" in out
    assert f"omniscient,0.4,0.05,{expected.pd:.8g}," in Path("r/summary.csv").read_text()
    assert Path("r/roc.png").read_bytes().startswith(b"\x89PNG")


def test_a_partial_version_1_folder_is_reported_elsewhere(command):
    folder = shutil.copytree(VERSION_1, "old")
    shutil.rmtree("old/chunks/signal-0.3")
    code, out, _ = command(f"report {folder} --out new --pf 1e-4")
    assert code == 0
    for words in ("This sweep is partial", "Lead of periodogram", "False-alarm tails", "Pf 0.0001"):
        assert words in out
    assert {"summary.csv", "tails.csv", "pd.png", "tails.png"} < {
        p.name for p in Path("new").iterdir()
    }
    assert not Path("old/summary.csv").exists()


def test_the_command_line_has_pythons_defaults(command, monkeypatch):
    signature, calls = inspect.signature(run.sweep), []

    def record(*arguments, **options):
        calls.append(signature.bind(*arguments, **options).arguments)
        raise jaxdet.InputError("enough")

    monkeypatch.setattr(run, "sweep", record)
    command("sweep")
    expected = {name: parameter.default for name, parameter in signature.parameters.items()}
    assert calls == [expected | {"model": jaxdet.Model()}]


def test_a_label_is_not_markup(capsys):
    noise = np.linspace(0, 1, 1000)[:, None] * [1, 1]
    present(made_up_sweep(noise, {1: noise, 2: noise + 1}, ["[/red]", ":x:"]), None, [0.01], [0.9])
    out = capsys.readouterr().out
    assert "Lead of [/red]" in out
    assert ":x:" in out


def test_version(command):
    assert command("--version")[:2] == (0, f"jaxdet {jaxdet.__version__}\n")


def test_slurm_is_the_only_cluster_that_is_looked_for(monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **options: calls.append(options))
    monkeypatch.setattr(jax.config, "update", lambda name, value: None)
    devices.join_cluster("127.0.0.1:7000", 2, 1)
    for name in ("JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID"):
        monkeypatch.setenv(f"SLURM_{name}", "1")
    devices.join_cluster(None, None, None)
    assert [(c["cluster_detection_method"], c["coordinator_bind_address"]) for c in calls] == [
        ("deactivate", "127.0.0.1:7000"),
        ("slurm", None),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep --detector nope", "unknown detector 'nope'"),
        ("sweep --gamma nan", "gamma must be finite"),
        ("sweep --band 0.2 3", "outside the spectrum"),
        ("sweep --trials -5", "trials must be at least 1"),
        ("sweep --pf 1e-6", "cannot be measured with 5,000 noise trials"),
        ("sweep --pd 90", "pd must lie strictly between 0 and 1"),
        ("sweep --shard 3", "must be I/N"),
        ("sweep --distributed", "needs an --out"),
        ("sweep --distributed --out r", "started by Slurm's srun"),
        ("sweep --out r --processes 2", "must be given together"),
        ("sweep --out r --coordinator 127.0.0.1 --processes 2 --process-id 0", "HOST:PORT"),
        (f"{SWEEP} --out file", "file is a file"),
        (f"{SWEEP} --out file/inner", "file/inner: Not a directory"),
        ("report missing", "missing does not exist"),
        ("report .", "has no manifest.json"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(command, monkeypatch, line, message):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    Path("file").touch()
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
