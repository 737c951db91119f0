import pytest

from hubgrid.cli.main import main

STUDY = '[grid]\nmodel = "median"\nnetwork = "random"\nn = 6\n'


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cron", "nightly"], "'nightly' is not a cron expression"),
        (["--cron", ""], "is not a cron expression"),
        (["--cron", "0 2 * * *", "--timezone", "Mars/Olympus"], "is not a time zone"),
        (["--timezone", "Asia/Tehran"], "--timezone needs --cron"),
        (["--workers", "0"], "workers must be a whole number"),
        (["--store", "."], "is not a store"),
    ],
)
def test_a_bad_schedule_is_refused_before_anything_starts(
    tmp_path, monkeypatch, capsys, options, message
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flows.schedule.prefect_api", None)
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["schedule", "study.toml", *options]) == 2
    assert message in capsys.readouterr().err
